# The UAVs fly with the robot along a route of 100 m, and see only the ground about it.
version: 1
area: [-4, -8, 82, 42]
start: [0, 0]
route: [[30, 0], [54, 32]]
goal: [76, 11.6]
escort: [-7, -7, 11, 7]
time_limit: 150
people:
  - {path: [[8, -7], [8, 7]], speed: 1.1}
  - {path: [[30, 0.4], [2, 0.2]], speed: 1.0}
  - {path: [[19, 7], [24, -7]], speed: 1.2, lead: 4}
  - {path: [[27, 11], [42, 2]], speed: 0.9, lead: 3}
  - {path: [[54, 31], [31, 1]], speed: 1.1, lead: -20}
  - {path: [[36, 22], [50, 12]], speed: 1.3}
  - {path: [[44, 30], [62, 27]], speed: 1.0, lead: 6}
  - {path: [[58, 17], [70, 29]], speed: 1.2, lead: 2}
  - {path: [[78, 9], [56, 30.5]], speed: 0.8, lead: 9}
  - {path: [[66, 10], [78, 21]], speed: 1.1}
