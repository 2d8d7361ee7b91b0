"""The checks of a model, beside statsmodels and beside a fit for each candidate."""

import numpy as np
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan
from statsmodels.stats.outliers_influence import variance_inflation_factor

import glm_core as glm
from benchmarks.harness import agree, describe_machine, race, ratio_header, regression

OPTIONS = {"rounds": 2, "budget": 1.0}


def scan(n):
    """Columns like genotypes, beside the NumPy that one would write for their t statistics."""
    X, y = regression(n, 10)
    Z = np.random.default_rng(1).binomial(2, 0.3, (n, 5000)) * 1.0

    def ours():
        added = glm.add1(glm.fit(X, y), Z)
        return added.estimate / added.se

    def by_hand():
        Q = np.linalg.qr(X)[0]
        e, V = y - Q @ (Q.T @ y), Z - Q @ (Q.T @ Z)
        squares = (V * V).sum(axis=0)
        estimate = V.T @ e / squares
        return estimate / np.sqrt((e @ e - estimate**2 * squares) / (n - 11) / squares)

    agree(ours(), by_hand())
    race(f"`fit` and `add1` of 5000 columns, {n}×10", ours, ("NumPy", by_hand))


def main():
    describe_machine()
    ratio_header()
    wide, y = regression(20_000, 40)
    X, Z = wide[:, :20].copy(), wide[:, 20:].copy()

    def added():
        return glm.add1(glm.fit(X, y), Z).statistic

    def from_scratch():
        return [glm.t_test(glm.fit(np.column_stack([X, z]), y)).statistic[-1] ** 2 for z in Z.T]

    def inflation():
        return glm.collinearity(glm.fit(X, y)).gvif

    def their_inflation():
        return [variance_inflation_factor(X, j) for j in range(1, 20)]

    def variance():
        return glm.breusch_pagan(glm.fit(X, y)).statistic

    def their_variance():
        return het_breuschpagan(sm.OLS(y, X).fit().resid, X)[0]

    for work, ours, name, theirs in [
        ("`add1` of 20 columns", added, "a `fit` for each", from_scratch),
        ("`collinearity`", inflation, "statsmodels", their_inflation),
        ("`breusch_pagan`", variance, "statsmodels", their_variance),
    ]:
        agree(ours(), theirs())
        race(f"`fit` and {work}, 20,000×20", ours, (name, theirs), **OPTIONS)
    for n in (500, 2000, 10_000):
        scan(n)


if __name__ == "__main__":
    main()
