_target_: psrnet.models.encoder.Encoder
