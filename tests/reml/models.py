"""Every kind of structure on one ragged study, beside its covariance written out entry by entry."""

from itertools import combinations

import numpy as np

import glm_core as glm
from glm_core import structure as S
from tests.helpers import with_constant


class Study:
    """Shuffled rows, missed visits, gaps in time, text labels, and nested and crossed factors."""

    def __init__(self, seed, subjects=30):
        rng = np.random.default_rng(seed)
        rows = rng.permutation(4 * subjects)[: 7 * subjects // 2]
        number, self.visit, self.n = rows // 4, rows % 4, len(rows)
        self.subject, self.site, self.arm = (
            np.char.add("s", number.astype(str)),
            number // 5,
            number % 2,
        )
        self.week, self.rater = np.array([0.0, 1, 2, 5])[self.visit], rng.integers(6, size=self.n)
        self.day, self.dose = 7 * self.week + rng.uniform(0, 5, self.n), rng.uniform(1, 4, self.n)
        self.place, self.Z = rng.uniform(size=(self.n, 2)), with_constant(self.week)
        self.X = with_constant(self.week, self.arm, rng.normal(size=self.n))
        self.V = [A @ A.T for A in rng.normal(size=(2, self.n, 12)) / 3]
        self.rng = rng


def same(labels):
    return labels == labels[:, None]


def gaps(x):
    return abs(x - x[:, None])


def covariance(values, q):
    C = np.eye(q)
    for (i, j), r in zip(combinations(range(q), 2), values[q:], strict=True):
        C[i, j] = C[j, i] = r
    return C * np.outer(values[:q], values[:q])


def distances(d):
    return np.hypot(gaps(d.place[:, 0]), gaps(d.place[:, 1]))


def matern(d, p):
    x = 3**0.5 * distances(d) / p[0]
    return (1 - p[1]) * (1 + x) * np.exp(-x) + p[1] * np.eye(d.n)


def smoother_matern(d, p):
    x = 5**0.5 * gaps(d.day) / p[0]
    return same(d.subject) * (1 + x + x**2 / 3) * np.exp(-x)


def irregular(d, p):
    order = np.lexsort((d.day, d.subject))
    steps = np.diff(d.day[order])[d.subject[order][1:] == d.subject[order][:-1]]
    return same(d.subject) * p[0] ** (gaps(d.day) / np.median(steps))


def decay(d, p):
    return same(d.site) * np.exp(-distances(d) / p[0])


def arma11(lags, p):
    """Box and Jenkins' autocorrelations."""
    first = (1 + p[0] * p[1]) * (p[0] + p[1]) / (1 + 2 * p[0] * p[1] + p[1] ** 2)
    return np.where(lags == 0, 1, first * p[0] ** np.maximum(lags - 1, 0))


def with_gaps(d):
    return np.argsort(d.day) * 5 // 4


def spherical(d, p):
    x = np.minimum(gaps(d.day) / p[0], 1)
    return same(d.subject) * (1 - 1.5 * x + 0.5 * x**3)


# For each: the structure, its matrix from its rows of `parameters`, and true values for those.
CORRELATIONS = {
    "ar1": (
        lambda d: S.ar1(d.week, groups=d.subject),
        lambda d, p: same(d.subject) * p[0] ** gaps(d.week),
        [-0.5],
    ),
    "series": (
        lambda d: S.ar1(np.argsort(d.day)),
        lambda d, p: p[0] ** gaps(np.argsort(d.day)),
        [0.6],
    ),
    "irregular": (lambda d: S.ar1(d.day, groups=d.subject), irregular, [0.6]),
    "arma": (
        lambda d: S.arma(d.week, 1, 1, groups=d.subject),
        lambda d, p: same(d.subject) * arma11(gaps(d.week), p),
        [0.7, -0.3],
    ),
    "long_arma": (
        lambda d: S.arma(with_gaps(d), 1, 1),
        lambda d, p: arma11(gaps(with_gaps(d)), p),
        [0.6, 0.4],
    ),
    "spherical": (
        lambda d: S.spatial(d.day, kernel="spherical", groups=d.subject),
        spherical,
        [25],
    ),
    "equicorrelated": (
        lambda d: S.equicorrelated(d.subject),
        lambda d, p: same(d.subject) * p[0] + (1 - p[0]) * np.eye(d.n),
        [0.4],
    ),
    "unstructured": (
        lambda d: S.unstructured(d.visit, d.subject),
        lambda d, p: same(d.subject) * covariance(p, 4)[np.ix_(d.visit, d.visit)],
        [1, 2, 1.5, 3, 0.5, 0.3, 0.1, 0.4, 0.2, 0.5],
    ),
    "matern32": (lambda d: S.spatial(d.place, kernel="matern32", nugget=True), matern, [0.2, 0.2]),
    "matern52": (
        lambda d: S.spatial(d.day, kernel="matern52", groups=d.subject),
        smoother_matern,
        [9],
    ),
    "custom": (lambda d: S.custom(lambda p: decay(d, p), [1], bounds=[(0, None)]), decay, [0.4]),
}
VARIANCES = {
    "arms": (lambda d: S.group_variances(d.arm), lambda d, p: p[d.arm], [1, 2]),
    "power": (lambda d: S.power_variances(d.dose), lambda d, p: d.dose ** p[0], [0.7]),
    "exponential": (
        lambda d: S.exponential_variances(d.dose),
        lambda d, p: np.exp(p[0] * d.dose),
        [0.3],
    ),
    "own_variances": (
        lambda d: S.custom(lambda p: 1 + p[0] * d.week, [1], bounds=[(0, None)]),
        lambda d, p: (1 + p[0] * d.week) ** 0.5,
        [2],
    ),
}
ADDED = {
    "subjects": (lambda d: S.random_effects(d.subject), lambda d, p: p**2 * same(d.subject), [2]),
    "sites": (lambda d: S.random_effects(d.site), lambda d, p: p**2 * same(d.site), [3]),
    "raters": (lambda d: S.random_effects(d.rater), lambda d, p: p**2 * same(d.rater), [2]),
    "slopes": (
        lambda d: S.random_effects(d.subject, d.Z),
        lambda d, p: same(d.subject) * (d.Z @ covariance(p, 2) @ d.Z.T),
        [3, 1, 0.2],
    ),
    "uncorrelated": (
        lambda d: S.random_effects(d.subject, d.Z, correlated=False),
        lambda d, p: same(d.subject) * (d.Z * p**2 @ d.Z.T),
        [3, 1],
    ),
    "kinship": (lambda d: S.components(d.V[0]), lambda d, p: p**2 * d.V[0], [2]),
    "two": (
        lambda d: S.components(*d.V),
        lambda d, p: p[0] ** 2 * d.V[0] + p[1] ** 2 * d.V[1],
        [2, 1],
    ),
}
PIECES = CORRELATIONS | VARIANCES | ADDED
MODELS = [
    *PIECES,
    "weights ar1",
    "weights equicorrelated",
    "weights unstructured",
    "weights slopes",
    "weights kinship",
    "weights subjects raters",
    "weights ar1 power subjects",
    "known subjects",
    "known arms",
    "ar1 arms",
    "ar1 own_variances",
    "long_arma exponential sites",
    "ar1 raters",
    "series raters",
    "irregular sites",
    "equicorrelated power sites",
    "matern32 raters",
    "custom subjects",
    "sites slopes",
    "raters slopes sites",
    "arms subjects kinship",
]


class Model:
    """σ²Σ as a function of the table of parameters, and a response drawn from it."""

    def __init__(self, name, seed, subjects=30):
        self.d = d = Study(seed, subjects)
        self.names = [word for word in name.split() if word in PIECES]
        self.known, self.options = np.eye(d.n), {}
        if "weights" in name:
            self.options = {"weights": (weights := d.rng.uniform(0.3, 3, d.n))}
            self.known = np.diag(1 / weights)
        if "known" in name:
            self.known = same(d.rater) * 0.4 + 0.6 * np.eye(d.n)
            self.options = {"Sigma": glm.covariance.equicorrelated(d.rater, 0.4)}
        self.has_sigma = not {"unstructured", "arms"} & set(self.names)
        truth = [value for name in self.names for value in PIECES[name][2]] + [1] * self.has_sigma
        self.truth = np.array(truth, float)
        self.y = d.X.sum(axis=1) + np.linalg.cholesky(self.V(self.truth)) @ d.rng.normal(size=d.n)

    def structures(self):
        return [PIECES[name][0](self.d) for name in self.names]

    def fit(self, **options):
        return glm.fit_reml(self.d.X, self.y, *self.structures(), **self.options, **options)

    def V(self, values):
        sd = np.sqrt(np.diag(self.known))
        C, added, start = self.known / np.outer(sd, sd), 0, 0
        for name in self.names:
            _, matrix, truth = PIECES[name]
            part, start = matrix(self.d, values[start : start + len(truth)]), start + len(truth)
            C = part if name in CORRELATIONS else C
            sd = sd * part if name in VARIANCES else sd
            added = added + part if name in ADDED else added
        return (values[-1] ** 2 if self.has_sigma else 1) * C * np.outer(sd, sd) + added

    def log_likelihood(self, values, restricted=True):
        X, V = self.d.X, self.V(values)
        inverse = np.linalg.inv(V)
        G = X.T @ inverse @ X
        e = self.y - X @ np.linalg.solve(G, X.T @ inverse @ self.y)
        total = len(X) * np.log(2 * np.pi) + np.linalg.slogdet(V)[1] + e @ inverse @ e
        return -(total + restricted * (np.linalg.slogdet(G)[1] - len(G) * np.log(2 * np.pi))) / 2

    def cov(self, values):
        return np.linalg.inv(self.d.X.T @ np.linalg.solve(self.V(values), self.d.X))
