"""How the shipped model is made. `scripts/train_shipped_model.py` runs these steps."""
