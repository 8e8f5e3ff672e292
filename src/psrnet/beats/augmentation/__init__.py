"""Random changes to a batch of training beats."""
