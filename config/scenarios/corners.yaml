# Blind corners, which people cut as the robot would. A scan alone shows them too late.
version: 1
map: ../maps/corners.yaml
start: [2, 2]
goal: [17, 10.2]
people:
  # Down the lane and out to the west, one after another
  - path: &down [[3.5, 10.2], [9.2, 9.7], [10.2, 9.3], [10.6, 8.4], [10.6, 3.9], [10.3, 2.9], [9.4, 2.45], [0.5, 2.6]]
    speed: 1.3
    lead: 16.5
  - {path: *down, speed: 1.3, lead: 14}
  - {path: *down, speed: 1.5, lead: 1.5}
  - {path: *down, speed: 1.2, lead: -7}
  # Up the lane, and either way at the junction
  - path: &east [[0.5, 0.8], [10.6, 1], [11.9, 1.7], [12.4, 3], [12.4, 8.3], [12.8, 9.3], [13.8, 9.7], [19.5, 11.2]]
    speed: 1.3
    lead: 24
  - {path: *east, speed: 1.4, lead: 17}
  - {path: *east, speed: 1.3, lead: 34}
  - path: &west [[0.5, 0.8], [10.6, 1], [11.9, 1.7], [12.4, 3], [12.4, 8.3], [12, 10.2], [10.8, 11.2], [3.5, 11.3]]
    speed: 1.3
    lead: 21
  - {path: *west, speed: 1.2, lead: 13}
