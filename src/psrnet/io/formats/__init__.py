"""Formats with a specification: one reader each, imported only for its own files."""
