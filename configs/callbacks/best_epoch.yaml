# End with the weights of the best epoch. It needs protocol.validation.
best_epoch:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: val/loss        # or val/rank1, val/eer, val/beat_accuracy
  mode: ${mode_of:${.monitor}}  # min or max, whichever is better for that metric
  save_weights_only: true  # false: the optimiser's state too
