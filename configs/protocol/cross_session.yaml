_target_: psrnet.evaluation.protocols.CrossSession
probe_seconds: null
