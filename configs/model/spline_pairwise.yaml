# The same features with a network for each pair of people, as published.
defaults:
  - spline_mlp
  - _self_

_target_: psrnet.models.spline.SplinePairwise
width: 4
learning_rate: 0.03
batch_size: 8         # cycles of each person
