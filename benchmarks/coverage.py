"""How often each kind's 95% interval holds the truth: python -m benchmarks.coverage

Each design is drawn afresh DESIGNS times, with DRAWS responses on each. The bootstrap takes
BOOTSTRAPPED of those responses, with RESAMPLES draws of weights.
"""

import warnings

import numpy as np
from scipy.signal import lfilter

import glm_core as glm

from .harness import header, row

DESIGNS, DRAWS = 200, 200
BOOTSTRAPPED, RESAMPLES = 20, 199


def unequal_variances(rng, n):
    """A skewed x, with errors whose variance is 1 + x²."""
    x = rng.lognormal(size=n)
    return x, np.sqrt(1 + x**2)[:, None] * rng.normal(size=(n, DRAWS)), {}


def clusters(rng, G, treated=None):
    """Sizes from 4 to 100 in equal ratios. Half the variance of x and of the errors is shared.

    With `treated`, x is the indicator of that many clusters.
    """
    g = np.repeat(np.arange(G), np.geomspace(4, 100, G).round().astype(int))
    Z = rng.normal(size=(G, DRAWS + 1))[g] + rng.normal(size=(len(g), DRAWS + 1))
    x = Z[:, 0] if treated is None else rng.permutation(G)[g] < treated
    return x, Z[:, 1:], {"clusters": g}


def grid(rng, G, H):
    """A row for each pair of G firms and H years. Each adds a third of the variance."""
    a, b = np.divmod(np.arange(G * H), H)
    Z = sum(rng.normal(size=(g.max() + 1, DRAWS + 1))[g] for g in (a, b, a * H + b))
    return Z[:, 0], Z[:, 1:], {"clusters": (a, b)}


def series(rng, n, lags):
    """x and the errors are both autoregressive, with ρ = 0.7."""
    Z = lfilter([1], [1, -0.7], rng.normal(size=(n + 100, DRAWS + 1)), axis=0)[100:]
    return Z[:, 0], Z[:, 1:], {"lags": lags}


def panel(rng, periods, lags):
    """30 firms. Half the variance of x and of the errors is a `series` that all of them share."""
    x, errors, options = series(rng, periods, lags)
    time = np.repeat(np.arange(periods), 30)
    own = rng.normal(size=(len(time), DRAWS + 1)) / np.sqrt(1 - 0.7**2)
    return x[time] + own[:, 0], errors[time] + own[:, 1:], {"time": time, **options}


def interval(X, Y, kind, options, rng):
    if kind not in ("rademacher", "webb"):
        return glm.confidence_interval(glm.sandwich(glm.fit(X, Y), kind, **options), [0, 1])
    options = {"n_resamples": RESAMPLES, "distribution": kind, "rng": rng, **options}
    return glm.wild_bootstrap(glm.fit(X, Y[:, :BOOTSTRAPPED]), [0, 1], **options)


def coverage(kinds, make, *arguments):
    """Of the slope, whose true value is 0: classically, and then for each kind."""
    rng, weights_rng, hits = np.random.default_rng(0), np.random.default_rng(1), []
    for _ in range(DESIGNS):
        x, errors, options = make(rng, *arguments)
        X = np.column_stack([np.ones(len(x)), x])
        fit = glm.fit(X, errors)
        intervals = [glm.confidence_interval(fit, [0, 1])]
        intervals += [interval(X, errors, kind, options, weights_rng) for kind in kinds]
        hits.append([((found.low < 0) & (found.high > 0)).mean() for found in intervals])
    error = np.std(hits, axis=0).max() / DESIGNS**0.5
    return [f"{100 * share:.1f}" for share in (*np.mean(hits, axis=0), error)]


TABLES = {
    ("HC0", "HC1", "HC2", "HC3"): {
        "25 rows": (unequal_variances, 25),
        "100 rows": (unequal_variances, 100),
        "1000 rows": (unequal_variances, 1000),
    },
    ("CR0", "CR1", "CR2", "CR3", "rademacher", "webb"): {
        "6 clusters": (clusters, 6),
        "12 clusters": (clusters, 12),
        "50 clusters": (clusters, 50),
        "12 clusters, 6 treated": (clusters, 12, 6),
        "12 clusters, 3 treated": (clusters, 12, 3),
        "50 clusters, 3 treated": (clusters, 50, 3),
    },
    ("CR1",): {"two-way, 30×6": (grid, 30, 6), "two-way, 30×30": (grid, 30, 30)},
    ("HAC",): {
        "100 periods, 4 lags": (series, 100, 4),
        "1000 periods, 4 lags": (series, 1000, 4),
        "1000 periods, 20 lags": (series, 1000, 20),
    },
    ("DK",): {
        "30 firms × 30 periods, 3 lags": (panel, 30, 3),
        "30 firms × 200 periods, 8 lags": (panel, 200, 8),
    },
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The two-way covariance is indefinite|.* has gaps")
    for kinds, designs in TABLES.items():
        header("Design", "Classical", *kinds, "Largest se")
        for name, design in designs.items():
            row(name, *coverage(kinds, *design))
