# Cross-entropy over the people in training.
_target_: torch.nn.CrossEntropyLoss
label_smoothing: 0.0  # the share of each label that is spread over all classes
