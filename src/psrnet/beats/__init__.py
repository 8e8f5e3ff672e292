"""Kept beats as tensors: whole cycles, or standard beats on one time axis."""
