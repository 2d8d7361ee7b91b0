"""θ̂ and σ̂ on their natural scales, with Wald intervals from the curvature of the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..inputs.types import BoolArray, FloatArray, Names
from ..outputs.results import Tabular
from ..outputs.tables import Table
from ..structure.term import Quantity
from .likelihood import Likelihood
from .newton import Optimum

_LEVEL = 0.95
_DIVERGES = 0.1  # on its link's scale, a quantity that moves this much goes to a limit with θ


@dataclass(frozen=True, eq=False, repr=False)
class Parameters(Tabular):
    """The estimated standard deviations, correlations and ranges of σ²Σ(θ).

    Attributes
    ----------
    names : tuple of str
    estimate, low, high : ndarray
        The estimates and their 95% Wald intervals. An interval is symmetric in the log of a
        standard deviation or a range, and in Fisher's z of a correlation.
    at_boundary : ndarray of bool
        Whether the estimate is on the boundary of its range, as for a variance of 0, a correlation
        of 1 or a unit root. Such an estimate has no interval.
    """

    names: Names
    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    at_boundary: BoolArray
    _COLUMNS = ("estimate", "low", "high", "at_boundary")


def parameters_at(
    likelihood: Likelihood, optimum: Optimum, y_unit: float, of_log_s: FloatArray
) -> Parameters:
    Sigma, theta, objective = likelihood.Sigma, optimum.theta, likelihood.objective
    quantities = [quantity for term in Sigma.terms for quantity in term.quantities]
    if objective.sigma is None and not any(term.reports_sd for term in Sigma.terms):
        quantities.append(Quantity("sd residual", np.exp))

    def report(theta: FloatArray, s: float) -> FloatArray:
        log_sigma = np.log(s) + np.log(y_unit)
        return np.append(Sigma.report(theta, log_sigma), log_sigma)[: len(quantities)]

    s = likelihood.s(theta)
    z = report(theta, s)
    jacobian = [(report(theta + move, s) - z) / move.sum() for move in optimum.moves / 1000]
    slopes = optimum.parts @ np.reshape(jacobian, (len(jacobian), len(z)))
    if objective.sigma is None:  # log σ̂ moves with θ, and at a given θ has the variance 1/2ν
        in_log_s = report(theta, np.e * s) - z
        slopes += np.outer(optimum.parts @ of_log_s, in_log_s)
        slopes = np.vstack([slopes, in_log_s / np.sqrt(2 * likelihood.nu)])
    variance = (slopes**2).sum(axis=0)
    at_boundary = ~((variance > 0) & np.isfinite(variance + z))
    held = [term.on_edge(theta[own], ~optimum.free[own]) for term, own in Sigma.slices.items()]
    at_boundary[np.flatnonzero(np.concatenate([[], *held]))] = True
    for step in optimum.to_limits:
        beside = min(theta + step, theta - step, key=likelihood.deviance)  # one may be singular
        at_boundary |= abs(report(beside, likelihood.s(beside)) - z) > _DIVERGES
    margin = np.where(at_boundary, np.nan, special.ndtri((1 + _LEVEL) / 2) * np.sqrt(variance))
    ends = np.column_stack([z, z - margin, z + margin])
    values = np.reshape(
        [q.inverse_link(row) for q, row in zip(quantities, ends, strict=True)], (-1, 3)
    )
    names = tuple(q.name for q in quantities)
    title = f"Covariance parameters by {objective.name}, with {_LEVEL:.0%} intervals"
    notes = [note for term in Sigma.terms for note in term.notes]
    estimate, low, high = values.T.copy()
    layout = Table(title, labels=names, notes=notes)
    return Parameters(names, estimate, low, high, at_boundary, _layout=layout)
