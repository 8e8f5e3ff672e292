_target_: psrnet.models.cosine.Cosine
before_ms: 256
after_ms: 448
