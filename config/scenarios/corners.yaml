# Blind corners, which people cut as the robot would. Their paths begin and end far out of view.
version: 1
map: corners
start: [2, 2.3]
goal: [17, 10.8]
people:
  # From the top left, down the lane, and out to the left
  - path: &down [[-60, 10], [0, 10], [9.2, 9.7], [10.2, 9.3], [10.6, 8.4], [10.6, 3.9], [10.3, 2.9], [9.4, 2.5], [6, 2], [0, 0.9], [-60, 0.9]]
    speed: 1.3
    lead: 86
  - {path: *down, speed: 1.3, lead: 82.5}
  - {path: *down, speed: 1.3, lead: 78.5}
  - {path: *down, speed: 1.4, lead: 66.5}
  - {path: *down, speed: 1.3, lead: 52}
  # From the top right: straight on, or down the lane as well
  - path: &across [[80, 11.4], [20, 11.4], [0, 11.2], [-60, 11.2]]
    speed: 1.3
    lead: 74
  - {path: *across, speed: 1.2, lead: 64}
  - path: &left [[80, 9.9], [20, 9.9], [13.8, 9.6], [12.8, 9.2], [12.4, 8.3], [12.3, 3], [11.7, 1.4], [10.4, 0.7], [0, 0.5], [-60, 0.5]]
    speed: 1.3
    lead: 79
  - {path: *left, speed: 1.3, lead: 72}
  - {path: *left, speed: 1.3, lead: 48}
