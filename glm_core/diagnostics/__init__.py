"""Influence measures and model checks. Internal: the public names are in `glm_core`."""
