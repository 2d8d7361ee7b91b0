"""Correct digits beside statsmodels and NumPy: python -m benchmarks.accuracy [NIST folder]

Digits are counted against the exact solution of the float64 data, and capped at 16.
"""

import sys
import warnings
from collections import defaultdict
from fractions import Fraction
from pathlib import Path

import numpy as np
import statsmodels.api as sm

import glm_core as glm

from . import nist
from .exact import beta_digits, digits, exact_f, exact_solution, se_digits
from .harness import describe_machine, header, row
from .problems import LUMPS, lumpy_problem, random_problem, scaled_condition

NIST = Path(__file__).parents[2] / "shared" / "data" / "nist"
GENERATED = {12: 600, 300: 600, 20_000: 60}  # rows: problems
LUMPY = {50: 60, 3000: 30, 100_000: 3}  # of each kind


def ours(method):
    def solve(X, y):
        fit = glm.fit(X, y, method=method)
        return fit.beta, fit.se, lambda: glm.summary(fit).overall.statistic

    return solve


def by_statsmodels(X, y):
    fit = sm.OLS(y, X).fit()
    return fit.params, fit.bse, lambda: fit.fvalue


def by_numpy(X, y):
    """`lstsq`, with the standard errors and F that its user would work out."""
    (n, p), beta = X.shape, np.linalg.lstsq(X, y, rcond=None)[0]
    s2 = ((y - X @ beta) ** 2).sum() / (n - p)
    se = np.sqrt(s2) * np.linalg.norm(np.linalg.pinv(X), axis=1)
    return beta, se, lambda: ((X @ beta - y.mean()) ** 2).sum() / (p - 1) / s2


SOLVERS = {
    "auto": ours("auto"),
    "refined": ours("refined"),
    "statsmodels": by_statsmodels,
    "NumPy": by_numpy,
}


def scores(X, y, F=None):
    """For each solver, the digits of its worst coefficient and standard error, and of F."""
    beta, se = exact_solution(X, y)
    for solve in SOLVERS.values():
        found_beta, found_se, statistic = solve(X, y)
        score = [beta_digits(found_beta, beta, se), se_digits(found_se, se)]
        yield score if F is None else [*score, digits(float(abs(Fraction(statistic()) / F - 1)))]


def cells(table):
    return [" / ".join(f"{np.floor(10 * value) / 10:.1f}" for value in score) for score in table]


def certified_sets(folder):
    header("Regression: β / se", "`fit.method`", *SOLVERS)
    for name in nist.REGRESSIONS + nist.ANOVAS:
        if name == nist.ANOVAS[0]:
            header("ANOVA: β / se / F", "`fit.method`", *SOLVERS)
        X, y, _ = nist.read(folder / f"{name}.dat")
        F = exact_f(X, y) if name in nist.ANOVAS else None
        row(name, glm.fit(X, y).method, *cells(scores(X, y, F)))


def generated_sets():
    found = defaultdict(list)
    for n, count in GENERATED.items():
        for seed in range(count):
            X, y = random_problem(np.random.default_rng([n, seed]), n)
            if scaled_condition(X) <= 1e10:
                found[glm.fit(X, y).method].append(list(scores(X, y)))
    header("Generated, the worst: β / se", "`fit.method`", *SOLVERS)
    for route, tables in sorted(found.items()):
        row(f"{len(tables)} problems", route, *cells(np.min(tables, axis=0)))


def lumpy_sets():
    def streamed(X, y):
        return glm.streaming.fit_chunks(
            zip(np.array_split(X, 7), np.array_split(y, 7), strict=True)
        )

    ways = {
        "`fit`": glm.fit,
        "`fit_stack`": lambda X, y: glm.fit_stack(X[None], y[None]),
        "`refit`": lambda X, y: glm.refit(glm.fit(X, np.sin(np.arange(len(y)))), y),
        "`fit_chunks`": streamed,
    }
    header("Awkward data, the worst: β / se", *ways, "NumPy")
    for lump in LUMPS:
        tables = []
        for n, count in LUMPY.items():
            for seed in range(count):
                X, y = lumpy_problem(np.random.default_rng([n, seed]), n, lump)
                beta, se = exact_solution(X, y)
                found = [
                    (fit.beta.ravel(), fit.se.ravel()) for fit in (f(X, y) for f in ways.values())
                ]
                found.append(by_numpy(X, y)[:2])
                tables.append([(beta_digits(b, beta, se), se_digits(s, se)) for b, s in found])
        row(lump, *cells(np.min(tables, axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # exact fits, and the peers' own
    describe_machine()
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else NIST
    if folder.is_dir():
        certified_sets(folder)
    else:
        print("\nThe NIST files were not found, so only generated problems follow.")
    generated_sets()
    lumpy_sets()
