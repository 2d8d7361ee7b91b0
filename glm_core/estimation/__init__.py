"""Fitting a model, and the parts of a `Fit`. The public names are imported from `glm_core`."""
