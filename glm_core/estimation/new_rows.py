"""Reading new rows, which are given either as columns of X or as the variables of its `Design`."""

from ..design.matrix import design_of
from ..design.new_rows import encoded, required_columns
from ..inputs.containers import NUMBERED, as_names, frame_keys, library_of
from ..inputs.descriptions import UNDESCRIBED, describe
from ..inputs.types import ArrayLike
from ..outputs.errors import quiet, warn
from .model import Model


@quiet
def as_new_rows(model: Model, value: ArrayLike) -> ArrayLike:
    """Encode a frame, a dict or one row of a frame, unless it already has the columns of X."""
    labels, frame = model.labels, model.labels.built.frame
    if frame is None or describe(value) is not UNDESCRIBED:
        return value
    is_series = library_of(value) == "pandas" and getattr(value, "ndim", 0) == 1
    keys = list(getattr(value, "index", ())) if is_series else frame_keys(value)
    names, variables = as_names(keys or ()), required_columns(frame)
    has_variables = set(names).issuperset(variables)
    if isinstance(value, dict):
        is_encoded = True
    elif names == NUMBERED or (is_series and not (variables and has_variables)):
        is_encoded = False
    elif has_variables:
        is_encoded = bool(frame.random) or names not in (labels.columns, labels.given)
    else:  # it is neither, so choose the reading whose error message will help more
        is_encoded = not set(names) <= {*labels.names, *(labels.columns or ())}
    return design_of(*encoded(frame, value)) if is_encoded else value


def warn_if_like_a_new_row(model: Model, K: ArrayLike) -> None:
    """Warn if a dict of weights looks like values of the variables, as `predict` takes them."""
    if not isinstance(K, dict) or (frame := model.labels.built.frame) is None:
        return
    is_sum_or_difference = all(abs(weight) == 1 for weight in K.values())
    if set(K) == set(required_columns(frame)) and not is_sum_or_difference:
        warn(
            "Here a dict gives weights for the coefficients, not values of the variables, so the "
            "result is not the mean response at those values. For that mean, pass a frame, as "
            f"in pandas.DataFrame([{K}]). If you did mean weights, put the dict in a list."
        )
