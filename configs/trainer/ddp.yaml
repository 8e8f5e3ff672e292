# One model on several devices of one machine.
defaults:
  - default
  - _self_

# Spawned children receive the model and nothing else, so they never run the command again.
strategy: ddp_spawn
devices: 2
