_target_: psrnet.evaluation.protocols.UnseenSubjects
learn_from: null   # another database, as in protocol.learn_from=ptb
learn_share: 0.5   # otherwise: the share of this database's people to learn from
seed: 0            # chooses those people; the same for every run of a sweep
probe_seconds: null
