# No way leads to the goal: the robot stays, and its status says so.
version: 1
area: [-2, -4, 10, 4]
start: [0, 0]
goal: [6, 0]
time_limit: 8
walls:
  - path: [[4.1, 2.1], [8.1, 2.1], [8.1, -2.1], [4.1, -2.1], [4.1, 2.1]]
