# @package _global_
# The cells of Table 2 of Chan et al. (2023) with three seeds, and the same small network in every cell.
defaults:
  - override /network: enlarging
  - override /protocol: cross_record
  - _self_

trainer:
  max_epochs: 30

hydra:
  sweeper:
    params:
      seed: 0,1,2
      psr.delay_ms: 2,8,16,24,36
      psr.grid: 16,32,64,128,256
