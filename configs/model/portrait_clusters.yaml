# Fainzilberg's classes of coarse portraits.
_target_: psrnet.models.portrait_clusters.PortraitClusters
n_classes: 5          # classes that the portraits are cut into
least_share: 0.1      # of the recordings in any class; 0 cuts at the largest jumps wherever they are
cells: 8              # a side of the grid
before_ms: 200        # the window starts this long before the R peak
after_ms: 400         # and ends this long after it
smoothing_ms: 48      # the span of the cubic that gives the derivative
beats_averaged: 8     # 1: portraits of single beats
