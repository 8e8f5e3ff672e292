# Stop when validation stops improving, and end with the best epoch's weights. It needs protocol.validation.
early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: val/loss  # or val/rank1, val/eer, val/beat_accuracy
  mode: ${mode_of:${.monitor}}  # min or max, whichever is better for that metric
  patience: 5        # validations without improvement
  min_delta: 0.0     # a smaller change is no improvement
stopped_at_best:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: ${..early_stopping.monitor}  # follows early stopping
  mode: ${..early_stopping.mode}        # follows early stopping
  save_weights_only: true               # false: the optimiser's state too
