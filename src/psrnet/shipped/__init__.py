"""The model that comes with psrnet. Galleries start from it, and encoders borrow its networks."""

from pathlib import Path

SHIPPED_MODEL = Path(__file__).with_name("model.safetensors")
