"""Data and oracles that several test files share."""

import inspect

import glm_core as glm


def public_objects():
    """Every public function and class, by its dotted name."""
    found = {}
    for name in glm.__all__:
        value = getattr(glm, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{member}": getattr(value, member) for member in value.__all__}
        else:
            found[name] = value
    return found
