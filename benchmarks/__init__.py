"""Accuracy, speed and memory, each measured beside its peers in one run."""
