# Each range travels as a 4-bit innovation, and the link flips 2% of those bits. The filter models the flips.
version: 1

sensors:
  south_west: {position: [-6, -4, 2.5]}
  south_east: {position: [6, -4, 2.5]}
  north_east: {position: [6, 4, 2.5]}
  north_west: {position: [-6, 4, 2.5]}

targets:
  target: {height: 0.3}

link:
  coding: innovation
  bits: 4
  flip_probability: 0.02
  integrity: tolerant  # Flips reach the filter, and so would forgeries. With strict, a flip drops the frame.

filter:
  name: gaussian-pf

simulation:
  enabled: true
