"""A search of settings by their validation metrics."""
