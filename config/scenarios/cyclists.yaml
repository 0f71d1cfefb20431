# A two-way cycle path to cross, with riders at 4 to 8 m/s, and two people on foot.
version: 1
area: [-25, -7, 25, 7]
start: [0, -5]
goal: [0, 5]
people:
  - {path: [[-70, -1], [70, -1]], speed: 5, lead: 51}
  - {path: [[-70, -0.6], [70, -0.6]], speed: 4, lead: 48}
  - {path: [[70, 1], [-70, 1]], speed: 8, lead: 27}
  - {path: [[70, 1.5], [-70, 1.5]], speed: 6, lead: 19}
  - {path: [[-70, -1.3], [70, -1.3]], speed: 7, lead: -5}
  - {path: [[-12, 3.5], [12, 3.5]], speed: 1.2, lead: 1}
  - {path: [[12, -3.5], [-12, -3.5]], speed: 1.0, lead: 5}
