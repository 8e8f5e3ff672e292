# A Weights & Biases run for each cell. It needs the extra `wandb`.
_target_: psrnet.experiment.running.tracking.WandbTracker
project: null  # null: $WANDB_PROJECT, else psrnet
entity: null  # the user or team; null: $WANDB_ENTITY, else your default
offline: false  # true: write files only, and upload nothing
