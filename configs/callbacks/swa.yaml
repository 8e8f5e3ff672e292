# Stochastic weight averaging. A network with batch normalisation takes one more epoch.
swa:
  _target_: pytorch_lightning.callbacks.StochasticWeightAveraging
  swa_lrs: 0.0005       # the rate while averaging
  swa_epoch_start: 0.7  # a share of the epochs, or an epoch's number
  annealing_epochs: 2   # until that rate is reached
