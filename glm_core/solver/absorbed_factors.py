"""The absorbed factors as the caller named them, and which column of D each label has."""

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

_GLIMPSE = 2**14  # rows, which show most factors not to be nested


@dataclass(eq=False)
class AbsorbedFactors:
    """Lists are in the caller's order. D has the largest factor first."""

    groupings: list[Grouping]  # for every row that the caller gave
    in_use: list[IntArray]  # the levels of each that have a row in use
    order: list[int]  # of the factors in D
    indicators: Indicators
    unit: float  # by which the roots of the weights were divided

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
        """Those of D for factor j, in the order of its levels."""
        return sum(self.indicators.sizes[: self.order.index(j)]) + np.arange(len(self.in_use[j]))

    def levels(self, j: int) -> list[Any]:
        """The labels of those columns."""
        return [self.groupings[j].levels[i] for i in self.in_use[j].tolist()]

    def variances(self, K: Sparse) -> FloatArray:
        """The diagonal of K(D′Σ⁻¹D)⁻K′."""
        return np.maximum(self.indicators.variances(K), 0) / self.unit**2

    def encoded(self, groupings: list[Grouping]) -> tuple[Sparse, BoolArray]:
        """Rows of D for these labels, and whether each has only levels that are in use."""
        numbers = [groupings[j].numbers_among(self.levels(j)) for j in self.order]
        is_seen = np.all([levels != MISSING for levels in numbers], axis=0)
        D = indicator_matrix([levels * is_seen for levels in numbers], self.indicators.sizes)
        return D, is_seen

    def nested_in(self, groups: IntArray) -> list[int]:
        """The places in D of the factors whose every level lies within one of these groups."""

        def is_nested(levels: IntArray, size: int, groups: IntArray) -> bool:
            group_of = np.empty(size, groups.dtype)
            group_of[levels] = groups
            return np.array_equal(group_of.take(levels), groups)

        each = enumerate(zip(self.indicators.numbers, self.indicators.sizes, strict=True))
        return [
            j
            for j, (levels, size) in each
            if is_nested(levels[:_GLIMPSE], size, groups[:_GLIMPSE])
            and (np.array_equal(levels, groups) or is_nested(levels, size, groups))
        ]

    def rank_without(self, places: Collection[int]) -> int:
        """That of a constant and the other factors."""
        if not places:
            return self.rank
        others = [j for j in range(len(self.order)) if j not in places]
        if len(others) < 2:
            return self.indicators.sizes[others[0]] if others else 1
        return Indicators.of([self.indicators.numbers[j] for j in others], None).rank

    def led_by(self, place: int) -> Indicators:
        """With this factor first."""
        if place == 0:
            return self.indicators
        numbers = list(self.indicators.numbers)
        return Indicators.of([numbers.pop(place), *numbers], self.indicators.weights)
