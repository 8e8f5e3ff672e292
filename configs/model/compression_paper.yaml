# Compression with the settings of Carvalho et al.
defaults:
  - compression
  - _self_

context: 35
depth: 2
alphabet: 17
edges: person
low_pass_hz: 30
rate_hz: 500
