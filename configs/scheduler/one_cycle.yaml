# Up to model.learning_rate, then down to nearly nothing.
_target_: torch.optim.lr_scheduler.OneCycleLR
pct_start: 0.15        # the share of the steps in which the rate rises
cycle_momentum: false  # true: the momentum falls as the rate rises, whatever the optimizer says
