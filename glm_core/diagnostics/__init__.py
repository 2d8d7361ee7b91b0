"""What each observation does to a `Fit`. Internal: the public names are in `glm_core`."""
