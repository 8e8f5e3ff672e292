# Adam with decoupled weight decay.
_target_: torch.optim.AdamW
weight_decay: 0.01  # the share of each weight that is taken off, times the rate
fused: true
