"""From the caller's labels to a cluster number for each row in use."""

import numpy as np

from ..estimation.rows import Rows
from ..inputs.categories import Grouping, read_groupings, rows_in_use
from ..inputs.labels import Labels, require_aligned
from ..inputs.types import ArrayLike, IntArray
from ..outputs.errors import GLMError

_PROBES = 3  # so that two linked clusters are all but sure to differ in one
_LINKED = 1e-7  # a link below this, between errors of variance 1, may be the rounding of Σ


def read_clusters(clusters: ArrayLike, rows: Rows, labels: Labels) -> list[Grouping]:
    """For each column, the labels of the rows in use. The other rows need none."""
    groupings = read_groupings(clusters, "clusters", rows.n_given)
    if len(groupings) > 2:
        raise GLMError(f"clusters has {len(groupings)} columns; expected one or two, of labels.")
    ways = []
    for grouping in groupings:
        require_aligned(X=labels, clusters=grouping)
        used = rows_in_use(grouping.missing, rows.select, "clusters")
        ways.append(grouping if len(used) == len(grouping) else grouping[used])
        if links(ways[-1].numbers, rows):
            raise GLMError(
                "Sigma links rows of different clusters, or is so near singular that its whitening "
                "mixes them. Use clusters that each hold whole blocks of Sigma, and give a near "
                "singular one as glm.covariance.block_diagonal."
            )
    return ways


def grouped(groups: IntArray) -> IntArray:
    """The stable order that sorts cluster numbers. NumPy sorts short integers in linear time."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def links(groups: IntArray, rows: Rows) -> bool:
    """Whether L⁻¹ mixes clusters: if not, it commutes with scaling each by its own number."""
    if rows.Sigma.is_independent:
        return False
    rng = np.random.default_rng(0)
    z, D = rng.normal(size=(len(groups), _PROBES)), rng.normal(size=(len(groups), _PROBES))[groups]
    return abs(rows.Sigma.whiten(D * rows.Sigma.colour(z)) - D * z).max() > _LINKED
