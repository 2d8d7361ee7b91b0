"""The absorbed factors with the caller's names and labels, and the column of D for each level."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.products import Sparse
from ..inputs.categories import MISSING, Grouping, without_unused
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import power_of_two
from .absorbed_indicators import Indicators, indicator_matrix
from .sample import Sample

_FIRST_ROWS = 2**14  # this many rows usually suffice to show that a factor is not nested


@dataclass(eq=False)
class AbsorbedFactors:
    """The lists are in the caller's order, whereas D has the factor with most levels first."""

    groupings: list[Grouping]  # each factor's labels, for every row that the caller gave
    in_use: list[IntArray]  # each factor's levels that occur in the rows in use
    order: list[int]  # the factors in the order in which D has them
    indicators: Indicators
    unit: float  # the square roots of the weights were divided by this, to avoid overflow

    @staticmethod
    def of(groupings: list[Grouping], sample: Sample) -> AbsorbedFactors:
        numbers = [grouping.numbers for grouping in groupings]
        in_use = [np.arange(len(grouping.levels)) for grouping in groupings]
        if sample.used is not None:
            for j, grouping in enumerate(groupings):
                used = grouping.numbers[sample.used]
                numbers[j], in_use[j] = without_unused(used, len(grouping.levels))
        weights, unit = None, 1.0
        if not isinstance(sample.Sigma, Identity):
            roots = sample.Sigma.precision_roots()
            unit = float(power_of_two(roots.max()))
            weights = (roots[:, None] / unit) ** 2
        order = sorted(range(len(groupings)), key=lambda j: -len(in_use[j]))
        indicators = Indicators.of([numbers[j] for j in order], weights)
        return AbsorbedFactors(groupings, in_use, order, indicators, unit)

    @property
    def rank(self) -> int:
        return self.indicators.rank

    @property
    def names(self) -> list[str]:
        return [grouping.name for grouping in self.groupings]

    def columns(self, j: int) -> IntArray:
        """Return the columns of D for factor j, in the order of its levels."""
        return sum(self.indicators.sizes[: self.order.index(j)]) + np.arange(len(self.in_use[j]))

    def levels(self, j: int) -> list[Any]:
        """Return the labels of factor j's levels, one for each of its columns of D."""
        return [self.groupings[j].levels[i] for i in self.in_use[j].tolist()]

    def variances(self, K: Sparse) -> FloatArray:
        """Compute the diagonal of K(D′Σ⁻¹D)⁻K′."""
        return np.maximum(self.indicators.variances(K), 0) / self.unit**2

    def encoded(self, groupings: list[Grouping]) -> tuple[Sparse, BoolArray]:
        """Build rows of D for new labels, and say which rows have only levels that were fitted."""
        numbers = [groupings[j].numbers_among(self.levels(j)) for j in self.order]
        is_seen = np.all([levels != MISSING for levels in numbers], axis=0)
        D = indicator_matrix([levels * is_seen for levels in numbers], self.indicators.sizes)
        return D, is_seen

    def nested_in(self, groups: IntArray) -> list[int]:
        """List the factors, by position in D, whose every level lies within one of the groups."""

        def is_nested(levels: IntArray, size: int, groups: IntArray) -> bool:
            group_of = np.empty(size, groups.dtype)
            group_of[levels] = groups
            return np.array_equal(group_of.take(levels), groups)

        each = enumerate(zip(self.indicators.numbers, self.indicators.sizes, strict=True))
        return [
            j
            for j, (levels, size) in each
            if is_nested(levels[:_FIRST_ROWS], size, groups[:_FIRST_ROWS])
            and (np.array_equal(levels, groups) or is_nested(levels, size, groups))
        ]

    def rank_without(self, places: Collection[int]) -> int:
        """Compute the rank of a constant and the factors other than those at these positions."""
        others = [j for j in range(len(self.order)) if j not in places]
        if len(others) < 2:
            return self.indicators.sizes[others[0]] if others else 1
        return Indicators.of([self.indicators.numbers[j] for j in others], None).rank

    def reordered(self, place: int) -> Indicators:
        """Return the indicators reordered so that the factor at this position comes first."""
        if place == 0:
            return self.indicators
        numbers = list(self.indicators.numbers)
        return Indicators.of([numbers.pop(place), *numbers], self.indicators.weights)
