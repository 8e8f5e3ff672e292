"""Filters, QRS detection, beats, quality and lead transforms."""
