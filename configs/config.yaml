defaults:
  - _self_
  - data: synthetic
  - model: psr_small
  - protocol: within_record
  - trainer: default
  - logger: csv
  - experiment: null
  # psrnet reports its own progress.
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

psr:
  delay_ms: 24
  grid: 32

seed: 0
out: null           # null: a folder under outputs/ named after the settings
threads: null       # CPU threads of one run; null: all for train, one for each cell of a sweep
workers: null       # cells side by side; null: what cores and memory allow, and one on a GPU
probe_curve_s: []   # also measure rank-1 with the probes cut to these lengths

sweep:
  needs_gpu: []     # models that an experiment's own list leaves out on a CPU
