# @package _global_
# The study of Chan et al. (2023) as published. It needs a GPU.
defaults:
  - heatmap
  - override /data: ptb
  - override /model: psr_alexnet
  - _self_

trainer:
  max_epochs: 75
