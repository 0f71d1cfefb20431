# A parked car on the straight line, then a moving one that crosses it.
version: 1
area: [-2, -9, 18, 9]
start: [0, 0]
goal: [16, 0]
vehicles:
  - {path: [[4, -0.3], [5, 0.4]], length: 4.4, width: 1.8, speed: 0}
  - {path: [[11.5, -40], [11.5, 40]], length: 4.4, width: 1.8, speed: 2, lead: 20}
