"""A user's program, for mypy. It reports any `type: ignore` below that hides no error."""

from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import glm_core as glm


def length(v: NDArray[np.float64]) -> float:
    return float(np.linalg.norm(v))


def one_response(X: NDArray[np.float64], y: NDArray[np.float64]) -> float:
    fit = glm.fit(X, y, digits=6)
    assert_type(fit.digits, float)
    assert_type(fit.df_resid, int)
    variance: float = fit.sigma2
    if glm.f_test(fit, [0, 1]).pvalue < 0.05:
        return round(fit.aic, 2) + length(fit.beta) + length(glm.t_test(fit).pvalue)
    return variance


def many_responses(X: NDArray[np.float64], Y: NDArray[np.float64]) -> float:
    fit = glm.fit(X, Y)
    significant = (glm.f_test(fit, [0, 1]).pvalue < 0.05).sum()
    return length(fit.sigma2) + length((2 * fit.aic)[:2]) + int(significant)


def mistakes(fit: glm.Fit) -> None:
    text: str = fit.sigma2  # type: ignore[assignment]
    counts: NDArray[np.int64] = fit.beta  # type: ignore[assignment]
    print(text, counts, fit.aic.upper())  # type: ignore[attr-defined]
    print(len(glm.f_test(fit, [0, 1]).pvalue.name))  # type: ignore[attr-defined]
