_target_: psrnet.models.psr.PsrCnn
network: small
delay_ms: ${psr.delay_ms}
grid: ${psr.grid}
dropout: 0.5
learning_rate: 0.001
batch_size: 64
