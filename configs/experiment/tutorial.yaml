# @package _global_
# A few synthetic people who change much between days, and a network that learns them in seconds.
defaults:
  - override /model: cnn1d
  - override /protocol: cross_session
  - _self_

data:
  n_people: 6
  duration_s: 10
  drift: 0.7

trainer:
  max_epochs: 4
