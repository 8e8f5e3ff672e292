_target_: psrnet.evaluation.protocols.OpenSet
stranger_share: 0.3
seed: 0   # chooses the strangers; the same for every run of a sweep
probe_seconds: null
