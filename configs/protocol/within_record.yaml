# One record of each person, cut once between two beats (Chan et al. 2023).
_target_: psrnet.evaluation.protocols.WithinRecord
train_beats: 100   # clean beats to learn and enrol from
probe_beats: 25   # the next clean beats, which are the probe
min_seconds: 100   # a shorter record is left out
short_train_share: 0.8   # replaces the three above in databases of short records
distractors: true   # false leaves out the people who have no probe
probe_seconds: null   # keep only this much of the start of each probe
validation: 0   # the share of the training side that is set aside to validate on
