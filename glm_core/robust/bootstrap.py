"""The restricted wild cluster bootstrap of the CR1 t statistic [1], with Webb's weights [2].

References
----------
.. [1] Cameron, Gelbach and Miller (2008), Bootstrap-based improvements for inference with
   clustered errors, Review of Economics and Statistics 90, 414–427.
.. [2] Webb (2023), Reworking wild bootstrap-based inference for clustered errors, Canadian Journal
   of Economics 56, 839–858.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..estimation.functions import read_values, warn_if_offset_left_out
from ..estimation.result import Fit, model_with_error
from ..inference.estimates import estimates, warn_if_exact
from ..inputs.arrays import count, generator, probability, require_choice
from ..inputs.labels import listing
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import Tabular
from ..outputs.tables import percent
from .clustered import Clustered
from .clusters import read_clusters
from .quartics import accepted_range, count_extreme, quartics_of, scores_of

_SIZES = {"rademacher": np.ones(1), "webb": np.sqrt([0.5, 1, 1.5])}  # each weight has either sign
_BATCH_ENTRIES = 2**16  # this many weights stay in cache
_LEAST_BATCH = 16  # with fewer draws in a batch, BLAS is slow


@dataclass(frozen=True, eq=False, repr=False)
class WildBootstrap(Tabular):
    """The result of `wild_bootstrap`: a test and a confidence interval for each row of K.

    Attributes
    ----------
    estimate, statistic : ndarray, shape (q,)
        Kβ̂, and the t statistic for Kβ = μ under CR1.
    pvalue : ndarray, shape (q,)
        The share of draws with |t*| ≥ |t|. The observed data count as one draw.
    low, high : ndarray, shape (q,)
        The least and greatest μ whose p-value is above 1 − `confidence_level`.
    """

    estimate: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    low: FloatArray
    high: FloatArray
    _COLUMNS = ("estimate", "statistic", "pvalue", "low", "high")


class _Draws:
    """The clusters' random weights, in batches of shape (n_c, k). Each pass repeats the draws."""

    def __init__(self, distribution: str, n_clusters: int, n_resamples: int, rng: Any) -> None:
        self.values = np.append(_SIZES[distribution], -_SIZES[distribution])
        self.n_clusters, self.seed = n_clusters, generator(rng).integers(2**63)
        patterns = len(self.values) ** n_clusters
        self.is_exhaustive, self.n = patterns <= n_resamples, min(patterns, n_resamples)
        self.observed = int(not self.is_exhaustive)  # the data count as one more random draw
        self.description = f"{'all ' * self.is_exhaustive}{self.n} {distribution.title()} draws"

    def __iter__(self) -> Iterator[FloatArray]:
        rng, k = np.random.default_rng(self.seed), len(self.values)
        step = max(_BATCH_ENTRIES // self.n_clusters, _LEAST_BATCH)
        for start in range(0, self.n, step):
            numbers = np.arange(start, min(start + step, self.n))
            if self.is_exhaustive:
                choices = np.array(np.unravel_index(numbers, (k,) * self.n_clusters))
            else:
                choices = rng.integers(k, size=(self.n_clusters, len(numbers)))
            yield self.values.take(choices)


@quiet
def wild_bootstrap(
    fit: Fit,
    K: ArrayLike,
    mu: ArrayLike = 0,
    *,
    clusters: ArrayLike,
    n_resamples: int = 9999,
    distribution: Literal["rademacher", "webb"] = "rademacher",
    confidence_level: float = 0.95,
    rng: Any = None,
) -> WildBootstrap:
    """Test kβ = μ for each row k of K by the wild cluster bootstrap, with a confidence interval.

    Each draw takes the fit under kβ = μ, multiplies each cluster's residuals by a random weight,
    and computes the CR1 t statistic t* of the new data. Under weights or Σ, the whitened residuals
    are multiplied. The p-value is the share of draws with |t*| ≥ |t|, where the observed data count
    as one more draw. The interval contains every μ that the test does not reject.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights
    mu : float or array_like, shape (q,) or (q, m)
    clusters : array_like of labels, shape (n,)
    n_resamples : int
        The number of draws. If there are no more possible patterns of weights than this, each
        pattern is used exactly once, and the observed data are one of them.
    distribution : {"rademacher", "webb"}
        Weights of ±1; or of ±√½, ±1 and ±√(3/2), which give more patterns for few clusters.
    confidence_level : float
    rng : int or numpy.random.Generator, optional
        Every row and response gets the same draws.

    Returns
    -------
    WildBootstrap
        A row is NaN, with a warning, wherever `sandwich` would give it no standard error.

    Warns
    -----
    GLMWarning
        If the values of μ that are not rejected have gaps between them, or have no bound.

    Examples
    --------
    >>> X = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4], [1, 5], [1, 6], [1, 7]]
    >>> fit = glm.fit(X, [1, 3, 2, 5, 4, 9, 5, 12])
    >>> glm.wild_bootstrap(fit, "x1", clusters=list("abcdefgh"))
    Wild cluster bootstrap on all 256 Rademacher draws, with 95% intervals
        estimate  statistic  pvalue        low    high
    x1    1.2738      3.649   0.062  -0.051001  2.1251
    Robust variance: CR1 with 8 clusters
    """
    what = "The wild bootstrap"
    model = model_with_error(fit, what)
    rows = model.rows(what)
    rows.Sigma.require_regular(what)
    require_choice(distribution, "distribution", list(_SIZES))
    level = probability(confidence_level, "confidence_level")
    way, *others = read_clusters(clusters, rows, model.labels)
    if others:
        raise GLMError(f"{what} takes one column of clusters. Pass the one with fewer clusters.")
    draws = _Draws(distribution, len(way.levels), count(n_resamples, "n_resamples"), rng)
    require_memory((draws.n, 50), "The array of bootstrap draws", "Lower n_resamples.")

    variance = Clustered("CR1", way.numbers, way.levels).estimated(model.variance, rows)
    model = replace(model, variance=variance)
    found = estimates(model, K)
    warn_if_offset_left_out(model, K)
    warn_if_exact(model)
    mu = read_values(model, mu, K, len(found.value), "mu")
    departure = found.value - mu if found.K is None else model.solution.estimate(found.K, mu)
    varies = found.se > 0
    statistic = np.where(varies, departure / found.se, np.nan)

    space, total = rows.space, draws.n + draws.observed
    # p > α if this many draws have |t*| ≥ |t|. Rounding keeps the error in α from deciding a tie.
    needed = math.floor(round((1 - level) * total, 6)) + 1 - draws.observed
    cr0_se = found.se / np.sqrt(variance.factor(draws.n_clusters))
    pvalue = np.full(varies.shape, np.nan)
    least, most, has_gap = np.zeros((3, *varies.shape))  # of the t statistics that are not rejected
    for i in np.flatnonzero(varies.any(axis=1)):
        length = row_norms(found.KW[[i]])[0]
        v = space.Q1_times(found.KW[[i]].T / length)[:, 0]
        of_v = scores_of(space, way.numbers, v, v)
        for j in np.flatnonzero(varies[i]):
            e = rows.whitened_residuals[:, j] / (cr0_se[i, j] / length)
            quartics = quartics_of(scores_of(space, way.numbers, v, e), of_v, draws)
            n_extreme = count_extreme(quartics, departure[i, j] / cr0_se[i, j])
            pvalue[i, j] = (n_extreme + draws.observed) / total
            least[i, j], most[i, j], has_gap[i, j] = accepted_range(quartics, needed)

    notes = []
    if with_gaps := [label for label, row in zip(found.labels, has_gap, strict=True) if row.any()]:
        notes.append(
            f"The confidence set of {listing(with_gaps)} has gaps, which the interval spans"
        )
        warn(f"{notes[0]}: some μ between low and high are rejected.")
    if np.isinf(most).any():
        warn(
            f"With {draws.description} of {draws.n_clusters} clusters, no μ is rejected at "
            f"{percent(level)} for some rows of K, so their intervals are infinite. Use "
            'distribution="webb", more draws or a lower confidence_level.'
        )
    title = f"Wild cluster bootstrap on {draws.description}, with {percent(level)} intervals"
    low, high = found.value - most * cr0_se, found.value - least * cr0_se
    fields = map(model.shaped, (found.value, statistic, pvalue, low, high))
    return WildBootstrap(
        *fields, _layout=model.table(title, found.labels, notes=notes, KW=found.KW)
    )
