# @package _global_
# The papers' models, the encoder and the cosine baseline on one split. Name others in model=.
defaults:
  - override /protocol: cross_session
  - _self_

probe_curve_s: [2, 4, 8]

sweep:
  needs_gpu: [psr_alexnet, psr_resnet]

hydra:
  sweeper:
    params:
      model: encoder,psr_small,psr_alexnet,psr_resnet,cosine,hausdorff,portrait_clusters,spline_mlp,spline_pairwise,compression,compression_paper
