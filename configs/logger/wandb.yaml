_target_: psrnet.experiment.tracking.WandbTracker
project: psrnet
entity: null
offline: false
