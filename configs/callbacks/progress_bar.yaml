# A progress bar in place of a line for each epoch. It goes to standard error.
progress_bar:
  _target_: pytorch_lightning.callbacks.TQDMProgressBar
