# A Weights & Biases run for each cell. It needs the extra `wandb`.
_target_: psrnet.experiment.running.tracking.WandbTracker
project: psrnet  # where the runs are filed
entity: null  # the user or team; null: your default
offline: false  # true: write files only, and upload nothing
