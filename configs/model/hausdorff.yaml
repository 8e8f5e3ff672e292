_target_: psrnet.models.hausdorff.Hausdorff
metric: hausdorff_3d  # or hausdorff_2d, grid_l1, auto (the fewest errors on enrolment data)
before_ms: 50
after_ms: 50
smoothing_ms: 48      # the span of the cubic that gives the derivatives
beats_averaged: 8     # 1: portraits of single beats
cells: 8              # a side of the grid of grid_l1
