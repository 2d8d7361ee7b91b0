"""Reading the caller's cluster labels, and checking them against Σ."""

import numpy as np

from ..estimation.rows import Rows
from ..inputs.categories import Grouping, read_groupings, rows_in_use
from ..inputs.labels import Labels, require_aligned
from ..inputs.types import ArrayLike, IntArray
from ..outputs.errors import GLMError

_PROBES = 3  # random vectors, enough to be all but sure of detecting a correlation
_LINKED = 1e-7  # a correlation below this may be only the rounding error of Σ


def read_clusters(clusters: ArrayLike, rows: Rows, labels: Labels) -> list[Grouping]:
    """Read one or two columns of cluster labels. Rows that the fit dropped need no label."""
    groupings = read_groupings(clusters, "clusters", rows.n_given)
    if len(groupings) > 2:
        raise GLMError(
            f"clusters has {len(groupings)} columns; expected one or two columns of labels."
        )
    ways = []
    for grouping in groupings:
        require_aligned(X=labels, clusters=grouping)
        used = rows_in_use(grouping.missing, rows.select, "clusters")
        ways.append(grouping if len(used) == len(grouping) else grouping[used])
        if mixes_groups(ways[-1].numbers, rows):
            raise GLMError(
                "Sigma correlates rows of different clusters, or is so near singular that "
                "whitening mixes them. Choose clusters that contain whole blocks of Sigma. If "
                "Sigma is near singular, build it with glm.covariance.block_diagonal."
            )
    return ways


def sorting_order(groups: IntArray) -> IntArray:
    """Return the stable order that sorts cluster numbers. NumPy sorts short integers quickly."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def mixes_groups(groups: IntArray, rows: Rows) -> bool:
    """Whether whitening mixes rows of different groups.

    If it does not, L⁻¹ commutes with multiplying each group by its own random number.
    """
    if rows.Sigma.is_independent:
        return False
    rng = np.random.default_rng(0)
    z = rng.normal(size=(len(groups), _PROBES))
    scales = rng.normal(size=z.shape)[groups]
    return abs(rows.Sigma.whiten(scales * rows.Sigma.colour(z)) - scales * z).max() > _LINKED
