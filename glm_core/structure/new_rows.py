"""The covariance between new rows and the rows in use, under any structure.

Write y = Xβ + Zu + ε, where u has the covariance I, and ε holds the errors and any components.
Regress a new row's ε₀ on ε, as ε₀ = wε + η. Then

    y₀ − x₀β = w(y − Xβ) + (z₀ − wZ)u + η,

where η is independent of the rest, and includes the effects of groups that are new. So the
predictor and its variance follow from the mean and the variance of u given y. w is 0 outside the
row's own group, and no matrix of order n is formed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..covariance.block_triangles import places_in_groups
from ..covariance.form import CovarianceForm
from ..covariance.products import Sparse, batches_of, sparse_rows
from ..inputs.arrays import require_finite, require_rows
from ..inputs.categories import MISSING, Grouping, require_same_kind
from ..inputs.labels import listing, require_same_columns
from ..inputs.times import Times
from ..inputs.types import FloatArray, IntArray, Names
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError
from .base import Specification
from .marginal import MarginalCovariance
from .term import CovarianceTerm

_ROUNDING = 1e-8  # of a new row's variance, by which the part that is explained may exceed it


@dataclass(frozen=True, eq=False)
class Template:
    """What a fit remembers of a structure, so that it can check and code it for new rows."""

    name: str
    levels: dict[str, tuple[Any, ...]]  # of each argument that holds labels, in the rows in use
    group_names: dict[str, str]
    shapes: dict[str, tuple[int, ...]]  # of one row of each other argument
    columns: dict[str, Names | None]
    times: dict[str, Times]
    n: int
    used: IntArray | None

    @staticmethod
    def of(first: Specification, n: int, used: IntArray | None) -> Template:
        labels = {key: value for key, value in first.inputs.items() if isinstance(value, Grouping)}
        return Template(
            first.name,
            {key: (value if used is None else value[used]).levels for key, value in labels.items()},
            {key: value.name for key, value in labels.items()},
            {key: value.shape[1:] for key, value in first.inputs.items() if key not in labels},
            first.columns,
            first.times,
            n,
            used,
        )

    def read(self, new: Specification, q: int) -> dict[str, Any]:
        """The arguments of `CovarianceTerm.for_new_rows`."""
        if new.inputs.keys() != self.columns.keys():
            raise GLMError(
                f"structure.{self.name} was given {listing(list(new.inputs))} for the new rows; "
                f"expected {listing(list(self.columns))}, as for the fit."
            )
        if not new.inputs:  # whole matrices, which are for the fit's rows and then the new ones
            in_use = np.arange(self.n) if self.used is None else self.used
            return {"joint": self._joint(new, np.append(in_use, self.n + np.arange(q)), q)}
        return {key: self._argument(new, key, q) for key in new.inputs}

    def _joint(self, new: Specification, rows: IntArray, q: int) -> CovarianceTerm:
        try:
            return new.term(self.n + q, rows)
        except GLMError as error:
            raise GLMError(
                f"structure.{self.name} must be for the fit's {self.n} rows and then the {q} new "
                f"ones, taken together as X. {error}"
            ) from error

    def _argument(self, new: Specification, key: str, q: int) -> Any:
        value, name = new.inputs[key], new.called(key)
        require_rows(value, q, name, "X_new")
        if key in self.levels:
            numbers = value.numbers_among(self.levels[key])
            if value.levels and (numbers == MISSING).all():
                require_same_kind(value.levels[0], self.levels[key][0], value.name)
            return numbers
        require_finite(value, name)
        if key in self.times:
            return new.times[key].as_floats_like(self.times[key], name)
        if value.shape[1:] != self.shapes[key]:
            raise GLMError(f"{name} has shape {value.shape}; expected {(q, *self.shapes[key])}.")
        if value[0].size > 1:
            require_same_columns(new.columns[key], self.columns[key], name)
        return value


def require_same_structures(first: Sequence[Template], new: Sequence[Specification]) -> None:
    """Check the order too, as swapping two grouping factors would make every group look new."""
    if (found := [s.name for s in new]) != (expected := [t.name for t in first]):
        raise GLMError(
            f"structures has {listing(found) or 'none'}; expected {listing(expected) or 'none'}. "
            "Build each structure that was passed to fit_reml for the new rows, in the same order."
        )
    names = {name for t in first for key, name in t.group_names.items() if name != key}
    for template, specification in zip(first, new, strict=True):
        for key, own in template.group_names.items():
            if (name := getattr(specification.inputs.get(key), "name", own)) in names - {own}:
                raise GLMError(
                    f"{key} of structure.{template.name} is {name}, where the fit had {own}. Give "
                    "the structures in the order of the fit."
                )


class GivenSample(NamedTuple):
    """For new rows whose covariance with the sample is σ²Σ₀, and whose own variance is σ²Σ₀₀."""

    from_residuals: FloatArray  # Σ₀Σ⁻¹A
    unexplained: FloatArray  # Σ₀₀ − Σ₀Σ⁻¹Σ₀′
    Sigma: CovarianceForm


class NewRows:
    def __init__(self, Sigma: MarginalCovariance, inputs: Sequence[dict[str, Any]], q: int) -> None:
        if Sigma.known_correlation is not None:
            raise GLMError(
                "The fit has a known Sigma that is not diagonal and does not cover the new rows. "
                "Pass them as a plain array, with their `covariance` and `variance`."
            )
        self.Sigma, self.q = Sigma, q
        self._new = {
            term: term.for_new_rows(**own) for term, own in zip(Sigma.terms, inputs, strict=True)
        }

    def given_sample(
        self, theta: FloatArray, A: FloatArray, known: FloatArray, *, with_variance: bool = True
    ) -> GivenSample:
        """`known` has the new rows' known variances, which are 1/weight."""
        Sigma = self.Sigma
        E = Sigma.plus_components(Sigma.errors(theta), theta)  # the covariance of ε
        each = (self._new[term](theta[Sigma.slices[term]]) for term in Sigma.variances)
        sd = prod(each, start=np.sqrt(known))
        Z = Sigma.design(Sigma.roots(theta)) if Sigma.effects else sparse.csr_array((Sigma.n, 0))
        z0, of_new_groups = self._effects(theta)

        from_residuals, explained = np.zeros((self.q, A.shape[1])), np.zeros(self.q)
        for w, variances in self._regressions(theta, E, sd):
            from_residuals += w @ A
            explained += variances
            z0 = z0 - w @ Z
        unexplained = _left_over(self._variances(theta, sd), explained) + of_new_groups
        if not Sigma.effects:
            return GivenSample(from_residuals, unexplained, E)
        whole = Sigma.plus_effects(E, theta)
        if with_variance:
            unexplained += whole.conditional_sd(z0.T, 0) ** 2
        return GivenSample(from_residuals + z0 @ whole.conditional_mean(A), unexplained, whole)

    def _effects(self, theta: FloatArray) -> tuple[Sparse, FloatArray]:
        """z₀ for the groups that were seen, and the variance that new groups add."""
        seen, variances = [], np.zeros(self.q)
        for term, Lambda in zip(self.Sigma.effects, self.Sigma.roots(theta), strict=True):
            groups, Z = self._new[term]
            z, is_new = Z @ Lambda, groups == MISSING
            variances += is_new * row_norms(z) ** 2
            seen.append(sparse_rows(z * ~is_new[:, None], groups * ~is_new, len(term.levels)))
        return sparse.csr_array(sparse.hstack(seen) if seen else (self.q, 0)), variances

    def _component_rows(self, theta: FloatArray) -> Iterator[tuple[float, FloatArray]]:
        """The multiple of each V, and its new rows."""
        for term in self.Sigma.components:
            yield from zip(self.Sigma.root(term, theta) ** 2, self._new[term], strict=True)

    def _variances(self, theta: FloatArray, sd: FloatArray) -> FloatArray:
        """The variances of ε₀."""
        variances = sd**2
        if (term := self.Sigma.correlation) is not None:
            variances *= self._new[term].variances(theta[self.Sigma.slices[term]])
        return sum(
            (k * V.diagonal(self.Sigma.n) for k, V in self._component_rows(theta)), variances
        )

    def _covariances(self, theta: FloatArray, sd: FloatArray, i: IntArray, j: IntArray) -> Any:
        """The covariances between ε₀ of the new rows i and ε of the rows j."""
        r = sum((k * V[i, j] for k, V in self._component_rows(theta)), np.zeros(len(i)))
        if (term := self.Sigma.correlation) is not None:
            same = self._new[term].groups[i] == term.groups[j]
            if same.any():
                i, j = i[same], j[same]
                C = self._new[term].between(theta[self.Sigma.slices[term]], i, j)
                r[same] += sd[i] * C * self.Sigma.sd(theta)[j]
        return r

    def _regressions(
        self, theta: FloatArray, E: CovarianceForm, sd: FloatArray
    ) -> Iterator[tuple[Sparse, FloatArray]]:
        """w = rE⁻¹ and wr′ for the covariances r, a batch of new rows at a time.

        Groups do not interact, so one column serves a new row from each of them.
        """
        n, (old_groups, new_groups, rows) = self.Sigma.n, self._groups()
        if not len(rows):
            return
        E = E if len(rows) == n else E.subset(rows)
        place = np.where(new_groups == MISSING, MISSING, places_in_groups(new_groups - MISSING))
        present, group = np.unique(old_groups[rows], return_inverse=True)
        for batch in batches_of(np.arange(place.max() + 1), len(rows)):
            chosen = np.flatnonzero((batch[0] <= place) & (place <= batch[-1]))
            table = np.full((len(present), len(batch)), MISSING)
            table[np.searchsorted(present, new_groups[chosen]), place[chosen] - batch[0]] = chosen
            partner = table[group]  # the new row that each entry is for
            is_pair = partner != MISSING
            i, j = partner[is_pair], rows[is_pair.nonzero()[0]]
            r = np.zeros(partner.shape)
            r[is_pair] = self._covariances(theta, sd, i, j)
            w = E.solve(r)[is_pair]
            yield sparse.csr_array((w, (i, j)), (self.q, n)), np.bincount(i, w * r[is_pair], self.q)

    def _groups(self) -> tuple[IntArray, IntArray, IntArray]:
        """The independent groups of ε for the old and the new rows, and the old rows that count."""
        n, term = self.Sigma.n, self.Sigma.correlation
        if self.Sigma.components:
            return np.zeros(n, np.intp), np.zeros(self.q, np.intp), np.arange(n)
        if term is None:
            return np.arange(n), np.full(self.q, MISSING), np.arange(0)
        new = self._new[term]
        rows = np.arange(n) if new.sufficient is None else new.sufficient
        return term.groups, new.groups, rows[np.isin(term.groups[rows], new.groups)]


def _left_over(variances: FloatArray, explained: FloatArray) -> FloatArray:
    left = variances - explained
    if (is_impossible := left < -_ROUNDING * variances).any():
        raise GLMError(
            f"With new row {is_impossible.argmax()}, the estimated Σ is no longer a covariance "
            "matrix, as when a negative correlation is too strong for a larger group. Use another "
            "structure."
        )
    return np.maximum(left, 0)
