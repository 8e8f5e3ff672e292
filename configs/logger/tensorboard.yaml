# Event files in each run's tensorboard/. It needs the extra `tensorboard`.
_target_: psrnet.experiment.running.tracking.TensorBoardTracker
