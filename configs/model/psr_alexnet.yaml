# The AlexNet of Chan et al. (2023). It is slow without a GPU.
defaults:
  - psr_small
  - _self_

network: alexnet
learning_rate: 0.0001
