# An untrained ResNet-18 on portraits.
defaults:
  - psr_small
  - _self_

network: resnet
