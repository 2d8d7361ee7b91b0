"""What the library's own objects tell the readers of input.

A public class gains no public member by deriving from these. Each member is read through the one
function that its docstring names.
"""

from typing import Any

from ..outputs.errors import GLMError


class Indexed:
    """It keeps the pandas index of its rows, or None, for `row_labels`."""

    _index: Any


class Described:
    """A matrix that knows how it was built."""

    def _describe(self) -> Any:
        """Its `Description`, for `describe`."""
        raise NotImplementedError

    def _column_kinds(self) -> list[str]:
        """How each column was stored, for `column_kinds`."""
        return ["number"]

    def _has_lost_bars(self) -> bool:
        """Whether it was cut from a design with terms after a bar, for `require_bars_kept`."""
        return False


class Fitted:
    """A fit, as the packages that come before `estimation` know it."""

    def _frame_used(self) -> Any:
        """Its design's `ModelFrame` on the rows that it used, or None, for `frame_used`."""
        raise NotImplementedError

    def _tie(self, X_new: Any, structures: Any, q: int) -> Any:
        """The `Tie` of q new rows to its own, or None if they are independent, for `tie_of`."""
        if structures is not None:
            raise GLMError(
                "structures is for the result of glm.fit_reml. Under a known Sigma, pass the new "
                "rows' `covariance` with the sample."
            )


def is_fit(value: object) -> bool:
    return isinstance(value, Fitted)


def frame_used(fit: Any) -> Any:
    return fit._frame_used()


def tie_of(fit: Any, X_new: Any, structures: Any, q: int) -> Any:
    return fit._tie(X_new, structures, q)


def absorbed_factors(X: object) -> tuple[Any, ...]:
    """A `Grouping` for each factor after the bar of y ~ x | firm + year, and else none.

    It has a number for every row of X, which is MISSING where the label is, and the levels that
    occur in those rows. A level of a:b is a tuple. New rows have their own numbers and levels.
    """
    return X._describe().absorbed if isinstance(X, Described) else ()


def random_terms(X: object) -> tuple[Any, ...]:
    """A `RandomCoefficients` for each term such as (x | g) in the formula of X."""
    return X._describe().random if isinstance(X, Described) else ()


def require_bars_kept(X: object) -> None:
    if isinstance(X, Described) and X._has_lost_bars():
        raise GLMError(
            "X was cut from a design with absorbed factors or random effects, and has lost them. "
            "Write a formula for these columns, or pass np.asarray(X) to fit them alone."
        )


def require_no_random_terms(X: object, what: str, name: str = "X") -> None:
    if terms := random_terms(X):
        raise GLMError(
            f"{name} has random effects for {terms[0].groups.name}, which {what} would ignore. "
            f"Use glm.fit_reml, or pass {name}.values for the fixed columns alone."
        )


def require_columns_only(X: object, what: str, name: str = "X") -> None:
    """Refuse a design that has more to it than its columns."""
    require_no_random_terms(X, what, name)
    if factors := absorbed_factors(X):
        raise GLMError(
            f"{name} absorbs {factors[0].name}, which {what} cannot do. Use glm.fit, or make it "
            "an ordinary factor of the formula."
        )
