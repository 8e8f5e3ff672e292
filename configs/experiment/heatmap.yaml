# @package _global_
# The 50 cells of Chan et al. (2023) with the small network, through their first window of epochs.
trainer:
  max_epochs: 30

hydra:
  sweeper:
    params:
      psr.delay_ms: 2,4,8,12,16,20,24,28,32,36
      psr.grid: 16,32,64,128,256
