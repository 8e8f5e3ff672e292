defaults:
  - psr_small
  - _self_

network: resnet
