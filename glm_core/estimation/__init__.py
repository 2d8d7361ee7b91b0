"""Check → whiten → factor → `Fit`. Internal: the public names are in `glm_core`."""
