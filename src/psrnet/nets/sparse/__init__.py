"""Layers that skip zeros on a CPU, with the results of their dense equals."""
