"""New rows of X, given either as its columns or by the variables of its `Design`."""

from ..design.matrix import design_of
from ..design.new_rows import encoded, required_columns
from ..inputs.containers import NUMBERED, as_names, frame_keys, library_of
from ..inputs.descriptions import UNDESCRIBED, describe
from ..inputs.types import ArrayLike
from ..outputs.errors import quiet
from .model import Model


@quiet
def as_new_rows(model: Model, value: ArrayLike) -> ArrayLike:
    """A frame, a dict or one row of a frame is encoded, unless it has the columns of X itself."""
    labels, frame = model.labels, model.labels.built.frame
    if frame is None or describe(value) is not UNDESCRIBED:
        return value
    is_one_row = library_of(value) == "pandas" and getattr(value, "ndim", 0) == 1
    keys = list(getattr(value, "index", ())) if is_one_row else frame_keys(value)
    if not keys or (names := as_names(keys)) == NUMBERED:
        return value
    is_X = names in (labels.columns, labels.given) and not isinstance(value, dict)
    if set(names).issuperset(required_columns(frame)):
        holds_variables = bool(frame.random) or not is_X
    else:  # what it most resembles decides which error it gets
        holds_variables = not set(names) <= {*labels.names, *(labels.columns or ())}
    is_encoded = holds_variables or isinstance(value, dict)
    return design_of(*encoded(frame, value)) if is_encoded else value
