_target_: psrnet.evaluation.protocols.WithinRecord
train_beats: 100
probe_beats: 25
min_seconds: 100
short_train_share: 0.8   # replaces the three above in databases of short records
probe_seconds: null
