# @package _global_
# Figure 7 of Chan et al. (2023): the small network against AlexNet, on portraits of grid 32. It needs a GPU.
defaults:
  - override /data: ptb
  - _self_

data:
  max_people: 115

trainer:
  max_epochs: 75

workers: 1  # so that neither network's time includes the other's

hydra:
  sweeper:
    params:
      model: psr_small,psr_alexnet
