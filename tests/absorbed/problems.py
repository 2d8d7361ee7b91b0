"""Small panels, and the dense fit with every indicator that an absorbed fit must equal."""

from types import SimpleNamespace

import numpy as np

import glm_core as glm


def indicators(*factors):
    return np.hstack([1.0 * (np.asarray(g)[:, None] == np.unique(g)) for g in factors])


def random_factors(rng, n, k):
    """Each is crossed with the last, nested in it, unconnected with it, or depends on two."""
    factors = [rng.integers(n // rng.integers(2, 8), size=n)]
    while len(factors) < k:
        last, crossed = factors[-1], rng.integers(rng.integers(2, 8), size=n)
        kinds = crossed, last // 2, crossed + 10 * (last % 2), last + factors[0] + crossed // 4
        factors.append(kinds[rng.integers(4)])
    return tuple(factors)


def panel(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(60, 90), rng.integers(1, 4)
    factors = random_factors(rng, n, 1 + seed % 4)
    X = rng.normal(size=(n, p)) + factors[0][:, None] / 3
    if p > 1 and rng.random() < 0.5:  # spanned by the factors, alone or with another column
        X[:, 0] = 0.1 * factors[0] + 3.3 * factors[-1] + X[:, 1] * (p > 2)
    X[:, -1] += 1e4 * (rng.random() < 0.3)
    y = rng.normal(size=(n, 2)) + np.sin(factors[-1])[:, None] + X[:, -1:]
    options = {"missing": "drop"}
    if seed % 3 == 0:
        options["weights"] = np.exp(rng.normal(size=n)) * (rng.random(n) > 0.1)
    if seed % 5 == 0:
        options["offset"] = rng.normal(size=n)
    y[rng.integers(n, size=seed % 2 * 3)] = np.nan
    y = y if seed % 7 < 3 else y[:, 0]
    return SimpleNamespace(
        X=X,
        y=y,
        p=p,
        n=n,
        factors=factors,
        options=options,
        fit=glm.fit(X, y, absorb=factors, **options),
        dense=glm.fit(np.hstack([X, indicators(*factors)]), y, **options),
    )
