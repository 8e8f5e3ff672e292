"""The model contract, and a Lightning module for each method."""
