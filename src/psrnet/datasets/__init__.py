"""Databases: which files, whose, and when."""
