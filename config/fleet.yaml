# Four radios in a 20 m by 12 m hall track three robots.
version: 1

sensors:
  south_west: {position: [-10, -6, 3]}
  south_east: {position: [10, -6, 3]}
  north_east: {position: [10, 6, 3]}
  north_west: {position: [-10, 6, 3]}

targets:
  robot1: {height: 0.3}
  robot2: {height: 0.3}
  robot3: {height: 0.5}

output:
  child_frame: "{target}/base_link"
  # Robots that publish their own odometry get map to odom in place of that:
  #   robot_odometry: "{target}/odom"
  #   odom_topic: "{target}/map_odom"

simulation:
  enabled: true  # Remove this section when real radios publish the ranges.
