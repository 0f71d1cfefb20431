# A corridor 2 m wide, with people coming the other way.
version: 1
area: [-2, -3, 16, 3]
start: [0, 0]
goal: [14, 0]
walls:
  - path: [[2, 3], [2, 1.1], [12, 1.1], [12, 3]]
  - path: [[2, -3], [2, -1.1], [12, -1.1], [12, -3]]
people:
  - {path: [[30, 0.3], [-20, 0.3]], speed: 1.0, lead: 21}
  - {path: [[30, -0.35], [-20, -0.35]], speed: 1.0, lead: 15}
  - {path: [[30, 0.25], [-20, 0.25]], speed: 1.1, lead: 8}
