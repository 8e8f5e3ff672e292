"""Batched phase-space geometry on any torch device."""
