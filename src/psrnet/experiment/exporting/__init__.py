"""A finished model's vectors and networks, for other programs."""
