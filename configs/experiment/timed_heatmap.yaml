# @package _global_
# The cells of Table 2 of Chan et al. (2023) on another day, with timed portraits. One network a cell halves the time.
defaults:
  - override /model: psr_timed
  - override /protocol: cross_session
  - _self_

model:
  networks: 1

hydra:
  sweeper:
    params:
      seed: 0,1,2
      psr.delay_ms: 2,8,16,24,36
      psr.grid: 16,32,64,128,256
