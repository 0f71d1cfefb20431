# A post of 0.1 m on the straight line, and someone under a tree. No UAV sees either: use --scan.
version: 1
area: [-2, -4, 12, 4]
start: [0, 0]
goal: [10, 0]
walls:
  - {path: [[4, 0]], width: 0.1, hidden: true}
people:
  - {path: [[7.5, -3.5], [7.5, 3.5]], speed: 0.9, lead: -2.5, hidden: true}
  - {path: [[11, 2], [-1, 2]], speed: 1.1}
