"""Tests, intervals and predictions, read off a `Fit`. Internal: see `glm_core` for the names."""
