"""Recognise people by their ECG."""
