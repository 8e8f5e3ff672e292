# One model on several devices of one machine.
defaults:
  - default
  - _self_

strategy: ddp_spawn  # spawned processes get the model, and do not run the command again
devices: 2
