"""Printed reports of fits. Internal: the public names are in `glm_core`."""
