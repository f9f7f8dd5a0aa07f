# Six radios measure only from 4.5 m to 10 m. Each keeps every first, second or fourth sample, and four may send at once.
version: 1

sensors:
  south_west: {position: [-6, -4, 2.5]}
  south: {position: [0, -4, 2.5], sample_every: 2}
  south_east: {position: [6, -4, 2.5], sample_every: 4}
  north_east: {position: [6, 4, 2.5]}
  north: {position: [0, 4, 2.5], sample_every: 2}
  north_west: {position: [-6, 4, 2.5], sample_every: 4}

targets:
  target: {height: 0.3}

link:
  censor_below: 4.5
  censor_above: 10
  access: 4

filter:
  name: tobit

simulation:
  enabled: true
  rate: 20
