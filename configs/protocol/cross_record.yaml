# Each person's first record against their second.
_target_: psrnet.evaluation.protocols.CrossRecord
distractors: true   # false leaves out the people who have no probe
probe_seconds: null   # keep only this much of the start of each probe
validation: 0   # the share of the training side that is set aside to validate on
