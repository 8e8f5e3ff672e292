# Spline features of the QRS loop (Vishnevsky et al.), with one network for all people.
_target_: psrnet.models.spline.SplineMlp
leads: one            # or frank, kors (also: all), dower, or three leads such as [I,II,V2]
cycle: averaged       # or representative: what stands for a probe
before_ms: 40         # the window starts this long before the R peak
after_ms: 44          # and ends this long after it
atypical_share: 0.1   # of the cycles is left out
control_points: 4     # of each spline
tension: 0.5          # of the cardinal spline
tolerance: 0.001      # the descent stops at a step that gains less than this share of the area
max_steps: 50         # 0: least squares alone
width: 128            # units of a hidden layer
noise: 0.1            # added to the standardised features in training
learning_rate: 0.003  # of the optimiser
batch_size: 128       # cycles a step
