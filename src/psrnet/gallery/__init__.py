"""Enrol, identify and verify."""
