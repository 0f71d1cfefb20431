# The built-in scene. A robot that ignores these twelve, or takes them to stand still, hits one.
version: 1
area: [-1.5, -1.5, 16.5, 16.5]
start: [0, 0]
goal: [15, 15]
people:
  - {path: [[8, -1], [-1, 6]], speed: 1.2, lead: 2.4}
  - {path: [[-1, 10], [10, -1]], speed: 1.1, lead: 1.4}
  - {path: [[15.5, 6], [-1, 6]], speed: 1.3, lead: -0.3}
  - {path: [[7.5, -1], [7.5, 15.5]], speed: 0.9, lead: 0.2}
  - {path: [[1, 15.5], [15.5, 2.5]], speed: 1.0, lead: -0.3}
  - {path: [[-1, 10.5], [15.5, 10.5]], speed: 1.2, lead: -4.0}
  - {path: [[12, 15.5], [12, -1]], speed: 1.1, lead: -12.5}
  - {path: [[14, 14], [3, 3.4]], speed: 0.8, lead: -1.5}
  - {path: [[15.5, 10], [9, 15.5]], speed: 1.0, lead: 5.0}
  - {path: [[1, 13], [4, 8], [1, 3]], speed: 0.7}
  - {path: [[11, 1], [14, 3], [14.5, 8]], speed: 1.4, lead: 3}
  - {path: [[3, 15], [6, 12], [10, 13.5]], speed: 0.6, lead: 1}
