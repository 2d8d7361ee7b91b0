"""Every public function has a numpydoc docstring whose example runs."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest

import glm_core as glm
from tests.helpers import public_objects

OBJECTS = public_objects()


@pytest.mark.parametrize("name", OBJECTS)
def test_docstring(name):
    text = inspect.getdoc(OBJECTS[name])
    assert text
    example = doctest.DocTestParser().get_doctest(text, {"glm": glm, "np": np}, name, name, 0)
    if inspect.isfunction(OBJECTS[name]):
        assert "Returns\n---" in text or "Yields\n---" in text
        assert example.examples
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
    plt.close("all")
