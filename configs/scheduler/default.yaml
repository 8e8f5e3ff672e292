# The model's own: a constant rate, or one cycle for the encoder.
{}
