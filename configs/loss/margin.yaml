# The additive-margin cosine loss. Everyone is then scored by the cosine with their template.
_target_: psrnet.training.losses.MarginLoss
scale: 24.0  # turns cosines into logits
margin: 0.2  # how much nearer a beat must be to its own class than to any other
