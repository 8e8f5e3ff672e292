_target_: psrnet.evaluation.protocols.CrossRecord
probe_seconds: null
