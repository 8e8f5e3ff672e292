# The model's own: cross-entropy, or the margin loss for the encoder.
{}
