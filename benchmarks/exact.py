"""The exact least-squares solution of float64 data, and a solver's digits against it."""

import math
from fractions import Fraction

import numpy as np

from glm_core import textbook

MOST_DIGITS = 16.0


def _integers(column):
    """The column as integers, and their common denominator."""
    ratios = [value.as_integer_ratio() for value in column.tolist()]
    denominator = max(d for _, d in ratios)
    return [n * (denominator // d) for n, d in ratios], denominator


def root(x):
    """√x for a Fraction, whose own value may be beyond the range of float64."""
    shift = 80 - (x.numerator.bit_length() - x.denominator.bit_length()) // 2
    return math.ldexp(math.isqrt(int(x * Fraction(4) ** shift)), -shift)


def exact_solution(X, y):
    """β̂ as Fractions and its standard errors, for a full-rank X with any number of rows."""
    n, p = X.shape
    columns, denominators = zip(*map(_integers, np.column_stack([X, y]).T), strict=True)
    A, scale = np.array(columns, dtype=object), np.array([Fraction(1, d) for d in denominators])
    products = A @ A.T * np.outer(scale, scale)
    G_inverse = textbook.generalized_inverse(products[:p, :p])
    beta = G_inverse @ products[:p, p]
    s2 = (products[p, p] - beta @ products[:p, p]) / (n - p)
    return beta, np.array([root(s2 * g) for g in G_inverse.diagonal()])


def digits(error):
    return float(-np.log10(np.clip(np.nan_to_num(error, nan=1.0), 10**-MOST_DIGITS, 1.0))) + 0.0


def _relative(error, size):
    return 0.0 if error == 0 else float(error / size) if size else 1.0


def beta_digits(found, beta, se):
    """The worst coefficient, relative to the larger of its size and its standard error."""
    if not np.isfinite(found).all():
        return 0.0
    triples = zip(found.tolist(), beta, se.tolist(), strict=True)
    return digits(max(_relative(abs(Fraction(f) - b), max(abs(b), s)) for f, b, s in triples))


def se_digits(found, se):
    return digits(max(_relative(abs(f - s), s) for f, s in zip(found, se, strict=True)))


def exact_f(X, y):
    """The one-way F statistic, where the distinct rows of X are the groups."""
    values = np.array([Fraction(value) for value in y.tolist()])
    labels = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    groups = [values[labels == label] for label in range(labels.max() + 1)]
    explained = sum(group.sum() ** 2 / len(group) for group in groups)
    between, within = explained - values.sum() ** 2 / len(y), values @ values - explained
    return between / (len(groups) - 1) / (within / (len(y) - len(groups)))
