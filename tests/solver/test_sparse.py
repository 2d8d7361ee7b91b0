"""A sparse X gives what its dense copy gives, and keeps the digits against exact arithmetic."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import glm_core as glm
from glm_core.estimation.result import model_of
from glm_core.solver.sparse_space import SparseSpace
from tests.helpers import close
from tests.test_every_kind_of_fit import FUNCTIONS, numbers

N = 48


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Small matrices take the routes of large ones."""
    monkeypatch.setattr("glm_core.inputs.sparse._SMALL", 0)
    monkeypatch.setattr("glm_core.inputs.sparse._NEARLY_FULL", 1)
    monkeypatch.setattr("glm_core.solver.sparse_basis._LONG_ROW", 0.45)
    monkeypatch.setattr("glm_core.solver.sparse_scores._ROWS_PER_COLUMN", 1)
    monkeypatch.setattr("glm_core.precision.sparse_doubled._BLOCK_TERMS", 500)
    monkeypatch.setattr("glm_core.robust.clustered._MOST_HELD", 0)
    monkeypatch.setattr("glm_core.diagnostics.autocorrelation._MOST_EXACT", 0)
    for module in ("precision.sparse_slices", "solver.sparse_basis", "solver.sparse_scores"):
        monkeypatch.setattr(f"glm_core.{module}.SPARSE_COST", 0)


def is_sparse(fit):
    return isinstance(model_of(fit).rows("").space, SparseSpace)


class Case:
    """A constant, a covariate that is mostly 0, a factor, and what the kind adds."""

    def __init__(self, kind, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.kind, self.cluster = kind, rng.permutation(N) % 12
        x, levels = rng.normal(size=N) * (rng.random(N) < 0.5), np.eye(4)[rng.permutation(N) % 4]
        first = {"implicit": levels[:, 0], "no constant": rng.integers(3, size=N)}.get(kind, 1)
        more = {
            "dependent": [levels[:, 0], x / 3, 0 * x],
            "times": [1.7e9 + rng.normal(size=N)],
            "ill-conditioned": [x + 1e-5 * x**2],
            "units": [1e-30 * x**2, 1e30 * x**3],
            "singleton": [np.arange(N) == 7, self.cluster == 3],
            "outliers": [(np.arange(N) == 7) + 1e-4 * x**2],
            "weightless": [np.arange(N) == 5],
        }
        X = np.column_stack([first + 0 * x, x, levels[:, 1:], *more.get(kind, [])])
        y = x + levels[:, 1] + rng.normal(size=N) + rng.normal(size=12)[self.cluster] + 20
        w = rng.uniform(0.2, 5, N)
        if kind == "outliers":
            y[20] = 1e6
        if kind == "dropped":
            X[5, 1] = y[9] = np.nan
        self.X, self.y = X, np.column_stack([y, rng.normal(size=N)]) if kind == "responses" else y
        self.new = X[[0, 1, 6]]
        self.options = {
            "weighted": {"weights": w},
            "weightless": {"weights": w * (np.arange(N) % 20 != 5)},
            "dropped": {"missing": "drop"},
            "offset": {"offset": w},
            "correlated": {"Sigma": glm.covariance.ar1(N, 0.7)},
            "few digits": {"digits": 5},
            "householder": {"method": "householder"},
        }.get(kind, {})

    def fit(self, stored):
        fit = glm.fit(stored(self.X), self.y, **self.options)
        if self.kind == "refit":
            return glm.refit(fit, self.y**2)
        return glm.restricted_fit(fit, "x2", 0.5) if self.kind == "restricted" else fit

    def statistics(self, stored):
        """What to call, by name."""
        fit, new, cluster, rows = self.fit(stored), stored(self.new), self.cluster, np.arange(N)
        extra, time = np.cos(rows**2), np.argsort(np.sin(rows)) ** 2 // 9 + np.argsort(np.sin(rows))
        arguments = {
            **dict.fromkeys(["f_test", "restricted_fit", "multivariate_test"], ("x3",)),
            **dict.fromkeys(["extrapolation", "is_estimable", "confidence_interval"], (new,)),
            "confidence_region": (self.new[:2],),
            "add1": (extra,),
            "refit": (extra,),
            "permutation_test": ("x3", {"n_resamples": 19, "rng": 0}),
            "wild_bootstrap": ("x3", {"clusters": cluster, "n_resamples": 19, "rng": 0}),
            "predict": (new, {"offset": 0}),
            "prediction_interval": (new, {"offset": 0, "variance": 1}),
            "simulate": (2, {"rng": 0}),
        }

        def call(function, *given):
            *given, options = given if given and isinstance(given[-1], dict) else (*given, {})
            return lambda: function(fit, *given, **options)

        def robust(*kind, **options):
            return lambda: glm.t_test(glm.sandwich(fit, *kind, **options))

        return {
            **{k: call(f, *arguments.get(k, ())) for k, f in FUNCTIONS.items() if "." not in k},
            **{field: call(getattr, field) for field in FIELDS.split()},
            "compare": lambda: glm.compare(
                glm.fit(stored(self.X[:, :3]), self.y, **self.options), fit
            ),
            "tied": call(glm.prediction_interval, new, TIED),
            **{kind: robust(kind) for kind in ("HC0", "HC1", "HC2")},
            **{kind: robust(kind, clusters=cluster) for kind in ("CR0", "CR1", "CR2", "CR3")},
            "few clusters": robust("CR1", clusters=cluster % 3),
            "two-way": robust(clusters=(cluster, rows % 11)),
            "HAC": robust(lags=3),
            "panels": robust(lags=4, time=time, clusters=cluster % 2),
            "DK": robust("DK", lags=2, time=cluster),
        }


FIELDS = """beta se cov beta_min_norm estimable fitted residuals whitened_residuals sse rank
    r_squared r_squared_adj log_likelihood condition_number"""
TIED = {"offset": 0, "variance": 9, "covariance": np.eye(3, N) / 4}
KINDS = [
    *("plain", "implicit", "no constant", "dependent", "times", "ill-conditioned", "units"),
    *("singleton", "outliers", "weighted", "weightless", "dropped", "offset", "correlated"),
    *("responses", "refit", "restricted", "few digits", "householder"),
]


def outcome(statistic):
    """Its numbers or its refusal, and the first words of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = statistic()
            found = numbers(result) or ([result] if np.isscalar(result) else [])
        except glm.GLMError as error:
            found = str(error)
    return found, {str(warning.message)[:100] for warning in caught}


@pytest.mark.parametrize("kind", KINDS)
def test_every_statistic_is_that_of_the_dense_fit(kind):
    case = Case(kind, seed=KINDS.index(kind))
    assert is_sparse(case.fit(sparse.csr_array))
    ours, dense = case.statistics(sparse.csr_array), case.statistics(np.asarray)
    for name in ours:
        (found, warned), (expected, due) = outcome(ours[name]), outcome(dense[name])
        print(name)  # shown if the test fails
        assert warned == due
        if isinstance(expected, str):
            assert found == expected
            continue
        for one, other in zip(found, expected, strict=True):
            close(one * 1.0, other, 1e-5 if kind == "few digits" else 1e-10)
