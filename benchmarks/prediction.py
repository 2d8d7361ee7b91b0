"""How often a 95% prediction interval under an estimated Σ holds the new observation.

    python -m benchmarks.prediction [design ...]

Each sample is drawn from a known covariance V. The new observation's true distribution given that
sample is normal, so the chance that it falls in the interval needs no further draw.
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import special

import glm_core as glm
from glm_core import structure

from .harness import header, row

SAMPLES = 500


@dataclass
class Study:
    """The last rows are the new ones, and `cases` names them."""

    title: str
    cases: list[str]
    X: np.ndarray
    V: np.ndarray
    structures: object  # a function, from a slice of the rows


def same(labels):
    return labels == labels[:, None]


def lags(time):
    return abs(time - time[:, None])


def intercepts(groups):
    """Five rows in each group. The effects and the errors have equal variances."""
    g = np.append(np.arange(5 * groups) // 5, [0, groups])
    return Study(
        f"Random intercepts, {groups} groups of 5",
        ["seen group", "new group"],
        np.ones((len(g), 1)),
        same(g) + np.eye(len(g)),
        lambda rows: [structure.random_effects(g[rows])],
    )


def slopes():
    """As in lme4's sleepstudy, and one day past its end."""
    g, day = np.divmod(np.arange(180), 10)
    g, X = np.append(g, [0, 18]), np.vander(np.append(day, [10, 10]), 2)
    return Study(
        "Random lines, 18 groups of 10",
        ["seen group", "new group"],
        X,
        same(g) * (X * [0.05, 1] @ X.T) + np.eye(len(g)),
        lambda rows: [structure.random_effects(g[rows], X[rows])],
    )


def series(n, theta=0.0):
    """ARMA(1, 1) with φ = 0.7, about a line."""
    time, phi = np.append(np.arange(n), [n, n + 9]), 0.7
    first = (1 + phi * theta) * (phi + theta) / (1 + 2 * phi * theta + theta**2)
    return Study(
        f"{'ARMA(1, 1)' if theta else 'AR(1)'} about a line, {n} rows",
        ["1 step ahead", "10 steps ahead"],
        np.vander(time, 2),
        np.where(lags(time), first * phi ** (lags(time) - 1.0), 1),
        lambda rows: [structure.arma(time[rows], 1, 1) if theta else structure.ar1(time[rows])],
    )


def field():
    """The range is a fifth of the square's side, and the nugget is 0.2."""
    places = np.vstack([np.random.default_rng(0).uniform(size=(100, 2)), [0.5, 0.5], [1.2, 0.5]])
    distances = np.hypot(lags(places[:, 0]), lags(places[:, 1]))
    return Study(
        "Exponential kernel with a nugget, 100 places",
        ["centre", "outside"],
        np.ones((102, 1)),
        0.8 * np.exp(-distances / 0.2) + 0.2 * np.eye(102),
        lambda rows: [structure.spatial(places[rows], nugget=True)],
    )


DESIGNS = {
    "few": lambda: intercepts(6),
    "many": lambda: intercepts(30),
    "slopes": slopes,
    "short": lambda: series(30),
    "long": lambda: series(200),
    "arma": lambda: series(100, 0.4),
    "field": field,
}


def coverage(study):
    """For each sample that could be fitted: of our intervals, and of estimate ± 1.96 se."""
    rng, old, new = (
        np.random.default_rng(0),
        slice(-len(study.cases)),
        slice(-len(study.cases), None),
    )
    weights = np.linalg.solve(study.V[old, old], study.V[old, new])
    sd = np.sqrt(np.diag(study.V[new, new] - study.V[new, old] @ weights))
    L, chances = np.linalg.cholesky(study.V[old, old]), []
    for y in rng.normal(size=(SAMPLES, len(L))) @ L.T:
        try:
            fit = glm.fit_reml(study.X[old], y, *study.structures(old))
        except glm.GLMError:
            continue
        found = glm.prediction_interval(fit, study.X[new], structures=study.structures(new))
        margins = np.array([found.high - found.estimate, special.ndtri(0.975) * found.se])
        bias = found.estimate - y @ weights
        chances.append(special.ndtr((bias + margins) / sd) - special.ndtr((bias - margins) / sd))
    return np.array(chances)


if __name__ == "__main__":
    header("Design", "New row", "Coverage", "With 1.96 for t", "Its se", "Samples fitted")
    for name in sys.argv[1:] or DESIGNS:
        chances = 100 * coverage(study := DESIGNS[name]())
        errors = chances[:, 0].std(axis=0) / len(chances) ** 0.5
        for case, shares, error in zip(study.cases, chances.mean(axis=0).T, errors, strict=True):
            row(study.title, case, *(f"{x:.1f}" for x in (*shares, error)), str(len(chances)))
