import os
import random

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "quick",
    max_examples=4,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=60, derandomize=False
)
settings.register_profile("brief", settings.get_profile("quick"), max_examples=2)
PROFILE = os.environ.get("HYPOTHESIS_PROFILE", "quick")
settings.load_profile(PROFILE)


def pytest_collection_modifyitems(config, items):
    """A brief run has every test and every value of a parameter, but not every combination."""
    if PROFILE != "brief":
        return
    seen, repeats = set(), set()
    for item in sorted(items, key=lambda item: random.Random(item.nodeid).random()):
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        test = item.path, item.originalname
        values = {(test, name, id(value)) for name, value in parameters.items()}
        if values and values <= seen:
            repeats.add(item)
        seen |= values
    config.hook.pytest_deselected(items=list(repeats))
    items[:] = [item for item in items if item not in repeats]
