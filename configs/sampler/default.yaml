# The model's own: beats, or people for the encoder.
{}
