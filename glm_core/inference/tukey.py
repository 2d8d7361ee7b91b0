"""Tukey's method: the studentized range, and whether rows of K are differences of means."""

import numpy as np
from scipy import special

from ..inputs.types import BoolArray, FloatArray
from ..linalg.norms import nonzero
from ..outputs.errors import GLMError
from .studentized import NORMAL_LIMIT, Studentized, knots

_KNOTS = 192  # to each unit of √w, which gives the tail 10 digits for up to 1000 means
_APART = 18.0  # beyond this w, no two differences are ever that large together
_SAME = 1e-9  # images of rows that differ by less than this are equal
_STEP = 0.125  # of the trapezoidal rule, which converges fast on so smooth an integrand


def largest_difference(k: int) -> Studentized:
    """Of max |T| over the differences of k means, which is the studentized range over √2.

    SciPy gives the tail as 1 − cdf, in which small p-values are lost. Here the tail itself is
    integrated over the largest normal z, by the trapezoidal rule. For the range R,

        P(R > r) = ∫ k φ(z) Φ(z)^(k−1) [1 − (1 − Φ(z − r)/Φ(z))^(k−1)] dz.
    """
    w = knots(_KNOTS, two_sided=True)
    near = w[w < _APART]
    r = np.sqrt(2) * near[:, None]
    z = r / 2 + np.arange(-NORMAL_LIMIT, NORMAL_LIMIT, _STEP)
    Phi, phi = special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    density_of_largest = k * phi * Phi ** (k - 1)
    one_is_far = np.minimum(special.ndtr(z - r) / Phi, 1)  # lower than z − r, given lower than z
    some_is_far = -np.expm1(special.xlog1py(k - 1, -one_is_far))
    tail = _STEP * (density_of_largest * some_is_far).sum(axis=1)
    tests = np.full(len(w), k * (k - 1.0))  # the tail, as a multiple of one normal tail
    tests[: len(near)] = tail / special.ndtr(-near)
    return Studentized(w, tests, degree=7)


def count_means(K: FloatArray) -> int:
    """The number of means whose differences the rows of K are, or an error if they are not.

    Each row is one coefficient less another; or K is a single coefficient, which is how any coding
    writes the difference of two means; or the rows are all the pairs of k > 2 means.
    """
    has_plus_and_minus = ((K == 1).sum(axis=1) == 1) & ((K == -1).sum(axis=1) == 1)
    if has_plus_and_minus.all() and np.count_nonzero(K) == 2 * len(K):
        return int(K.any(axis=0).sum())
    if len(K) == np.count_nonzero(K) == 1:
        return 2
    k = round((1 + np.sqrt(1 + 8 * len(K))) / 2)
    if k > 2 and k * (k - 1) == 2 * len(K) and _are_all_pairs(K, k):
        return k
    raise GLMError(
        'adjust="tukey" needs the rows of K to be the pairwise differences of a set of means, '
        'as from glm.design.pairwise, and these are not. Use adjust="max-t" for any other rows.'
    )


def _are_all_pairs(K: FloatArray, k: int) -> bool:
    # On a line in general position, rows are equal exactly when their images are.
    line = np.sin(np.arange(1.0, K.shape[1] + 1) ** 2)
    images = K / nonzero(abs(K).max(axis=0)) @ line
    lengths = np.sort(abs(images))

    def are_rows(differences: FloatArray) -> BoolArray:
        nearest = np.minimum(np.searchsorted(lengths, abs(differences) - _SAME), len(K) - 1)
        return abs(lengths[nearest] - abs(differences)) <= _SAME

    # Put two means at the ends of the first row. Each other is a row away from both, and from
    # the remaining k − 3, which rules out the images that agree by chance.
    means, others = np.array([0.0, images[0]]), np.concatenate([images, -images])
    others = others[are_rows(others - images[0])]
    for candidate in others:
        gaps = means - candidate
        fits_the_means = (abs(gaps) > _SAME).all() and are_rows(gaps).all()
        if fits_the_means and are_rows(others - candidate).sum() >= k - 3:
            means = np.append(means, candidate)
    pairs = np.sort(abs(means - means[:, None])[np.triu_indices(len(means), 1)])
    return len(means) == k and np.allclose(pairs, lengths, rtol=0, atol=_SAME)
