"""The functions that a formula can call. This is the only module that uses formulaic.

formulaic supplies the splines, `poly`, `scale`, `lag` and the contrasts. It is given arrays, and
never a name. Three of its parts are not quite public: the `_state` argument of a transform, the
flag `__is_stateful_transform__`, and the `__formulaic_metadata__` of a result. They were tested
with formulaic 1.2.0 to 1.2.2.
"""

from __future__ import annotations

import builtins
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..outputs.errors import GLMError

MOST_DEGREE, MOST_DF = 100, 1000  # of a polynomial or a spline

# These would wait for input, or end the program.
_INTERACTIVE = "breakpoint", "copyright", "credits", "exit", "help", "input", "license", "quit"
_AS_IN_R = "sqrt", "log1p", "expm1", "sin", "cos", "tan", "floor", "pi"


@dataclass(frozen=True, eq=False)
class Annotated:
    """The value of an expression, with hints on how to code it."""

    value: Any
    is_factor: bool = False
    contrasts: Any = None
    levels: Any = None  # if the caller lists them
    spans_constant: bool = False
    suffixes: tuple[Any, ...] | None = None  # of the names of its columns, if it has several
    redundant: Any = None  # the suffix of the column to drop, if it spans the constant


def require_formulaic() -> None:
    try:
        import formulaic  # noqa: F401
    except ImportError as error:
        message = "from_formula needs formulaic. Install glm-core with its [formulaic] extra."
        raise ImportError(message) from error


@cache
def namespace() -> Mapping[str, Any]:
    from formulaic.transforms import TRANSFORMS

    python = {name: value for name, value in vars(builtins).items() if name not in _INTERACTIVE}
    from_r = {name: getattr(np, name) for name in _AS_IN_R} | {"TRUE": True, "FALSE": False}
    own = {"C": C, "factor": factor, "log": log, "exp10": exp10}
    return python | TRANSFORMS | from_r | own


def C(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Annotated:
    if isinstance(contrasts, str):
        raise GLMError(f"for a reference level, write C(a, contr.treatment({contrasts!r}))")
    return Annotated(data, True, contrasts, levels, bool(spans_intercept))


def factor(x: Any, levels: Any = None) -> Annotated:
    return C(x, levels=levels)


def log(x: Any, base: Any = None) -> Any:
    """R's `log`, whose second argument is the base. In NumPy it would be the output array."""
    x = 1.0 * x
    return np.log(x) if base is None else np.log(x) / np.log(base)


def exp10(x: Any) -> Any:
    """10ˣ. formulaic's function of this name wrongly gives x¹⁰."""
    return 10.0**x


def is_stateful(function: Any) -> bool:
    """Whether the function remembers the original data, as `scale` remembers their mean."""
    return getattr(function, "__is_stateful_transform__", False) is True


def call_with_state(function: Any, state: dict[str, Any], *args: Any, **keywords: Any) -> Any:
    if not state:
        _require_sensible(function, args, keywords)
    return function(*args, **keywords, _state=state)


def _require_sensible(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    given = inspect.signature(function).bind_partial(*args, **keywords).arguments
    for name, most in (("degree", MOST_DEGREE), ("df", MOST_DF)):
        value = given.get(name)
        if value is not None and (np.ndim(value) > 0 or value > most):
            raise GLMError(f"give {name} as one whole number, up to {most}")
    is_orthogonal = function is namespace()["poly"] and not given.get("raw")
    if is_orthogonal and given.get("degree", 1) >= (distinct := len(np.unique(given["x"]))):
        raise GLMError(f"give a degree below the number of distinct values, which is {distinct}")


def annotated(value: Any) -> Any:
    """Convert a result from formulaic to an `Annotated`. Any other value is returned as it is."""
    if (known := getattr(value, "__formulaic_metadata__", None)) is None:
        return value
    if known.kind.value == "categorical":
        raise GLMError("this way of coding a factor is not supported, so use C() instead")
    return Annotated(
        value.__wrapped__,
        spans_constant=known.spans_intercept,
        suffixes=known.column_names,
        redundant=known.drop_field,
    )


def contrast_coding(
    contrasts: Any, levels: list[Any], reduced: bool
) -> tuple[FloatArray, list[str]]:
    """The contrast matrix, with a row for each level, and a suffix for each column's name."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if reduced and len(levels) == 1:
        return np.empty((1, 0)), []
    contrasts = TreatmentContrasts if contrasts is None else contrasts
    if isinstance(contrasts, type) and issubclass(contrasts, Contrasts):
        contrasts = contrasts()
    elif not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    matrix = np.asarray(contrasts.get_coding_matrix(levels, reduced_rank=reduced), float)
    fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
    form = contrasts.get_factor_format(levels, reduced_rank=reduced)
    return matrix, [form.format(name="", field=field) for field in fields]
