# A wall with a door 1.2 m wide, off the straight line, and someone passing behind it.
version: 1
area: [-2, -5, 12, 5]
start: [0, -2]
goal: [10, -2]
walls:
  - path: [[5.1, -5], [5.1, 0.9]]
  - path: [[5.1, 2.3], [5.1, 5]]
people:
  - {path: [[7.5, -4], [7.5, 4]], speed: 0.9, lead: -2}
