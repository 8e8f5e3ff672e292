# Adam.
_target_: torch.optim.Adam
weight_decay: 0.0  # added to the gradient
fused: true        # one kernel for all parameters, where the device and gradient clipping allow it
