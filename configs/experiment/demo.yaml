# @package _global_
# A heatmap of synthetic people that two cores finish in under a minute.
defaults:
  - override /protocol: cross_record
  - _self_

data:
  n_people: 16
  duration_s: 20

model:
  batch_size: 32

trainer:
  max_epochs: 8

hydra:
  sweeper:
    params:
      psr.delay_ms: 2,8,24
      psr.grid: 16,32,64
