psr:
  delay_ms: 24
  grid: 32
seed: 0
out: sweep
threads: 1
workers: null
probe_curve_s: []
sweep:
  needs_gpu: []
data:
  _target_: psrnet.datasets.synthetic.Synthetic
  n_people: 3
  n_days: 2
  records_per_day: 2
  duration_s: 8
  fs: 250
  n_leads: 1
  noise_mv: 0.04
  drift: 0.2
  ectopic_rate: 0.02
  seed: 0
model:
  _target_: psrnet.models.spline.SplinePairwise
  leads: one
  cycle: averaged
  before_ms: 40
  after_ms: 44
  atypical_share: 0.1
  control_points: 4
  tension: 0.5
  tolerance: 0.001
  max_steps: 50
  width: 4
  noise: 0.1
  learning_rate: 0.03
  batch_size: 8
protocol:
  _target_: psrnet.evaluation.protocols.CrossRecord
  probe_seconds: null
trainer:
  max_epochs: 3
  accelerator: auto
  devices: 1
  precision: 32-true
  compile: false
logger:
  _target_: psrnet.experiment.tracking.Tracker
