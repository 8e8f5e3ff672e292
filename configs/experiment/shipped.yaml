# @package _global_
# The recipe of the shipped networks: learn from four databases, and test on another's people and device.
defaults:
  - override /data: heartprint
  - override /model: encoder
  - override /protocol: unseen_subjects
  - override /sampler: virtual_pairs
  - override /loss: contrastive
  - override /augment: none
  - _self_

protocol:
  # The people who are left out set the shipped thresholds, or test them.
  learn_from:
    - {data: chapman, every_lead: true, modulo: 6, remainders: [1, 2, 3, 4]}
    - {data: cinc2017, modulo: 6, remainders: [1, 2, 3, 4]}
    - {data: ptb, every_lead: true}
    - {data: ptbxl, every_lead: true, modulo: 3, remainders: [1, 2]}
  validation: 0.05

model:
  views: [slope, derivatives, derivatives, derivatives]
  pretrained: 0
  # The vectors of noisy beats drift together, and would raise the threshold for all.
  average_beats: true
  learning_rate: 0.006
  whitening: 0.0
  cohort_weight: 0.0
  rival_weight: 0.0

optimizer:
  weight_decay: 0.4
