# Every kept beat once an epoch, shuffled.
_target_: psrnet.training.samplers.Sampler
