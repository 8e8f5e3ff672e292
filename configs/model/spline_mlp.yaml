_target_: psrnet.models.spline.SplineMlp
leads: one            # or frank, kors, dower, or three limb leads such as [I,II,aVF]
cycle: averaged       # or representative: what stands for a probe
before_ms: 40
after_ms: 44
atypical_share: 0.1
control_points: 4
tension: 0.5
tolerance: 0.001      # the descent stops at a step that gains less than this share of the area
max_steps: 50         # 0: least squares alone
width: 128
noise: 0.1            # added to the standardised features in training
learning_rate: 0.003
batch_size: 128
