# From model.learning_rate down along half a cosine.
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
eta_min: 0.0    # the last rate
interval: step  # or epoch: how often the rate changes
