# Four radios in the corners of a 12 m by 8 m hall track one robot in 2-D.
version: 1

sensors:
  south_west: {position: [-6, -4, 2.5]}
  south_east: {position: [6, -4, 2.5]}
  north_east: {position: [6, 4, 2.5]}
  # Each sensor reads sensor_msgs/Range on target/range/NAME, unless it names its driver's topic:
  #   north_west: {position: [-6, 4, 2.5], source: {topic: /uwb/range, frame_id: anchor_3}}
  north_west: {position: [-6, 4, 2.5]}

targets:
  target: {height: 0.3}

link:
  cipher: xor

filter:
  name: gaussian-pf

simulation:
  enabled: true  # Remove this section when real radios publish the ranges.
