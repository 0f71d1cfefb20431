# The robot starts inside a U that opens away from the goal.
version: 1
area: [-5, -6, 10, 6]
start: [2, 0]
goal: [8, 0]
walls:
  - path: [[-0.1, 2.1], [4.1, 2.1], [4.1, -2.1], [-0.1, -2.1]]
