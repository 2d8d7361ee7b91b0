import pytest

from glm_core.solver import small


@pytest.fixture(autouse=True, scope="package")
def short_small_rung():
    """Exact arithmetic is slow on many rows, so here a few thousand rows take the general rungs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(small, "_MOST_ENTRIES", 6000)
        yield
