"""The permutations and sign flips of a fit's residuals, which are together called arrangements.

An arrangement is given by a key in [0, 1] for each row. Uniform keys give a random arrangement, so
the draws depend neither on X nor on the size of a batch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from math import comb
from typing import Any

import numpy as np

from ..estimation.model import Model
from ..estimation.rows import Rows
from ..inputs.categories import cell_numbers, read_grouping, value_numbers
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, a_type
from ..solver.space import NO_VARIATION


@dataclass(eq=False)
class Flips:
    """Sign flips: each residual keeps or changes its sign."""

    n: int

    def count(self, most: int) -> int:
        """The number of arrangements. Above `most`, any larger number may be returned."""
        return 2 ** min(self.n, most.bit_length())

    def all_keys(self, size: int) -> Iterator[FloatArray]:
        """The keys of all the arrangements, in batches of shape (size, n)."""
        for start in range(0, 2**self.n, size):
            numbers = np.arange(start, min(start + size, 2**self.n))
            yield (numbers[:, None] >> np.arange(self.n)) % 2.0

    def applied(self, keys: FloatArray, A: FloatArray, *, inverse: bool) -> FloatArray:
        """The rows of A, (k, n), under each of b arrangements: (k, b, n)."""
        return A[:, None] * np.where(keys < 0.5, 1.0, -1.0)


@dataclass(eq=False)
class Permutations:
    """Permutations within blocks. Swapping two rows of the same kind does not change the test."""

    blocks: IntArray  # (n,), numbered from 0
    kinds: IntArray  # (n,), numbered from 0 so that their order is that of the blocks

    def __post_init__(self) -> None:
        self.places = np.argsort(self.blocks, kind="stable")
        self.edges = np.append(0, np.cumsum(np.bincount(self.blocks))).tolist()

    def count(self, most: int) -> int:
        """The number of distinct arrangements, a product of multinomials, capped as in `Flips`."""
        total, placed, edges = 1, 0, iter(self.edges)
        start = end = next(edges)
        for size in np.bincount(self.kinds).tolist():
            if placed == end:
                start, end = end, next(edges)
            placed += size
            # Past a few, the number chosen only takes the total further beyond `most`.
            total *= comb(placed - start, min(size, placed - start - size, most.bit_length()))
            if total > most:
                break
        return total

    def all_keys(self, size: int) -> Iterator[FloatArray]:
        """As for `Flips`."""
        slots, orders = np.argsort(self.kinds[self.places]) / len(self.kinds), self._orders()
        while batch := list(islice(orders, size)):
            keys = np.empty((len(batch), len(slots)))
            np.put_along_axis(keys, self.places[np.argsort(batch)], slots, axis=1)
            yield keys

    def _orders(self) -> Iterator[list[int]]:
        """Each distinct assignment of the residuals to kinds of row, varying block by block."""
        kinds, spans = sorted(self.kinds.tolist()), list(pairwise(self.edges))
        yield kinds.copy()
        while any(_next_permutation(kinds, start, end) for start, end in spans):
            yield kinds.copy()

    def applied(self, keys: FloatArray, A: FloatArray, *, inverse: bool) -> FloatArray:
        """As for `Flips`. Within each block, the residuals are sorted by their keys."""
        sources = np.argsort(keys + self.blocks)
        order = np.empty_like(sources)
        if inverse:
            np.put_along_axis(order, sources, self.places, axis=1)
        else:
            order[:, self.places] = sources
        return A.take(order, axis=1)


def _next_permutation(values: list[int], start: int, end: int) -> bool:
    """Step values[start:end] to their next permutation. After the last, reset and return False."""
    i = end - 2
    while i >= start and values[i] >= values[i + 1]:
        i -= 1
    values[i + 1 : end] = reversed(values[i + 1 : end])
    if i < start:
        return False
    j = next(j for j in range(i + 1, end) if values[j] > values[i])
    values[i], values[j] = values[j], values[i]
    return True


def read_arrangements(model: Model, blocks: ArrayLike, signs: bool) -> Flips | Permutations:
    rows, n = model.rows("A permutation test"), model.n_obs
    if not isinstance(signs, bool | np.bool_):
        raise GLMError(f"signs is {a_type(signs)}; expected True or False.")
    if signs:
        if blocks is not None:
            raise GLMError(
                "Give blocks or signs, not both: blocks restrict permutations, and signs=True "
                "flips signs instead of permuting."
            )
        return Flips(n)
    numbers = np.zeros(n, np.intp) if blocks is None else _read_blocks(model, rows, blocks)
    if not rows.Sigma.is_independent:
        return Permutations(numbers, np.arange(n))
    # Rows are of one kind if they have the same block, weight and x.
    by_weight = value_numbers(rows.Sigma.precision_roots())
    by_x = rows.space.distinct_rows(value_numbers)
    return Permutations(numbers, cell_numbers([numbers, by_weight, by_x], n))


def _read_blocks(model: Model, rows: Rows, blocks: ArrayLike) -> IntArray:
    if not rows.Sigma.is_independent:
        raise GLMError(
            "blocks cannot be used with a correlated Sigma, because each whitened residual mixes "
            "several rows. Leave out blocks, or fit without Sigma and rely on the blocks."
        )
    grouping = read_grouping(blocks, "blocks", rows.n_given)
    require_aligned(X=model.labels, blocks=grouping)
    return grouping.numbers_in_use(rows.select, "blocks")


def basis_for_resampling(rows: Rows, Q: FloatArray, arrangements: Flips | Permutations) -> Any:
    """The whitened [Q Q₀], for the directions Q that are tested and the rest of the model.

    Directions that no arrangement moves cannot be tested. They stay orthogonal to the residuals, so
    they are left out of Q₀, which spares the work on an indicator for each block.
    For a large sparse X with few responses, the result is an operator and not an array.
    """
    space = rows.space
    Q = np.pad(Q, [(0, space.rank - len(Q)), (0, 0)])
    unmoved = Q[:, :0]
    if isinstance(arrangements, Permutations):
        unmoved = space.constant_within(arrangements.blocks)
    if (abs(Q.T @ unmoved) > NO_VARIATION).any():
        raise GLMError(
            "Permuting cannot test K: K involves an effect that permutations leave unchanged, "
            "such as the overall mean or a difference between blocks. For a mean, use "
            "signs=True. For an effect between blocks, fit one row for each block."
        )
    not_in_Q0 = np.hstack([Q, unmoved]) if rows.is_ordinary else Q  # as whitening would move them
    Q0 = np.linalg.qr(not_in_Q0, mode="complete")[0][:, not_in_Q0.shape[1] :]
    directions = np.hstack([Q, Q0])
    if space.can_hold_basis:
        return space.orthonormal_basis() @ directions
    if directions.shape[1] <= rows.y.shape[1]:
        return space.Q1_times(directions)
    from scipy.sparse.linalg import aslinearoperator

    return space.Q1_operator @ aslinearoperator(directions)
