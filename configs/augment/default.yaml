# The model's own: none, or another_day for the encoder.
{}
