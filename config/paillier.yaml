# Six radios, at two heights and three rates, track a drone in 3-D. They cannot measure below 4 m or above 11 m.
version: 1

sensors:
  south_west: {position: [-6, -4, 0.3], rate: 10}
  south: {position: [0, -4, 4.0], rate: 5}
  south_east: {position: [6, -4, 0.3], rate: 8}
  north_east: {position: [6, 4, 4.0], rate: 10}
  north: {position: [0, 4, 0.3], rate: 5}
  north_west: {position: [-6, 4, 4.0], rate: 8}

link:
  cipher: paillier
  censor_below: 4
  censor_above: 11

filter:
  name: tobit

simulation:
  enabled: true  # Remove this section when real radios publish the ranges.
