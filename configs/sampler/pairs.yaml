# Each beat comes with another of the same person, from another recording where there is one.
_target_: psrnet.training.samplers.Pairs
