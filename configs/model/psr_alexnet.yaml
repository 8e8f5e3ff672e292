defaults:
  - psr_small
  - _self_

network: alexnet
learning_rate: 0.0001
