# Eight people, seen by a detector that misses a quarter of them, errs by 0.2 m and cries wolf.
version: 1
area: [-2, -7, 14, 7]
start: [0, 0]
goal: [12, 0]
detector: {miss_rate: 0.25, false_alarms: 1, position_error: 0.2}
people:
  - {path: [[4, -20], [4, 20]], speed: 1.2, lead: 15.5}
  - {path: [[8, 20], [8, -20]], speed: 1.1, lead: 12.3}
  - {path: [[30, 0.3], [-20, 0.3]], speed: 1.0, lead: 18}
  - {path: [[10, 3], [10, 3.1]], speed: 0}
wanderers: {count: 4, speed: 0.8}
