"""A view turns a batch of beats into a network's input, on their device. It learns nothing."""
