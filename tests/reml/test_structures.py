"""Every structure and combination, held to the dense formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import glm_core as glm
from glm_core.covariance import products
from glm_core.estimation.checking import read_sample
from glm_core.reml.blocks import find_patterns
from glm_core.reml.derivatives import gradient, gradient_and_hessian
from glm_core.reml.likelihood import Evaluator, Likelihood, Objective
from glm_core.reml.patterns import Patterns
from glm_core.reml.reductions import Crossed, Nested, _reduced_rows, fastest_evaluator
from glm_core.structure.base import specification_of
from glm_core.structure.marginal import MarginalCovariance
from tests.helpers import close, each_close, seeds
from tests.reml.models import MODELS, Model, same


def combined(model):
    d = model.d
    known = read_sample(d.X, model.y, **model.options)[0].Sigma
    Sigma = MarginalCovariance(
        known, [specification_of(s).term(d.n, None) for s in model.structures()]
    )
    Sigma.start_from(model.y[:, None] - model.y.mean())
    return Sigma, Sigma.start + d.rng.normal(size=len(Sigma.start)) / 2


def natural(model, Sigma, theta):
    quantities = [quantity for term in Sigma.terms for quantity in term.quantities]
    values = [q.inverse_link(z) for q, z in zip(quantities, Sigma.report(theta, 0), strict=True)]
    return np.array(values + [1.0] * model.has_sigma)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=max(2, settings().max_examples // 2))
@given(seed=seeds)
def test_every_way_gives_the_numbers_of_the_dense_matrix(name, seed):
    model = Model(name, seed)
    Sigma, theta = combined(model)
    V, B = model.V(natural(model, Sigma, theta)), np.column_stack([model.d.X, model.y])
    inverse = np.linalg.inv(V)
    ways = [Evaluator(Sigma, B), fastest_evaluator(Sigma, B), Patterns.of(Sigma, B)]
    if 1 < len(Sigma.effects) == len(Sigma.terms) and "known" not in name:
        ways.append(Nested(Sigma, _reduced_rows(Sigma, B)) if Sigma.nested else Crossed(Sigma, B))
    for way in filter(None, ways):
        log_determinant, T = way(theta)
        close(log_determinant, np.linalg.slogdet(V)[1])
        close(T.T @ T, B.T @ inverse @ B)
    assert not V[~same(Sigma.groups)].any()

    form, rows = ways[1].form(theta), np.flatnonzero(model.d.rng.random(model.d.n) < 0.7)
    close(form.to_dense(), V)
    close(form.solve(B), inverse @ B)
    close(form.colour(form.whiten(B)), B)
    close(form.times(B), V @ B)
    close(form.variances(), np.diag(V))
    each_close(form.precision_roots() ** 2, np.diag(inverse))
    close(form.subset(rows).to_dense(), V[np.ix_(rows, rows)])


@pytest.mark.parametrize(
    ("name", "way"),
    [
        ("ar1", "Lagged"),
        ("equicorrelated", "Compound"),
        ("subjects", "Linear"),
        ("arms", "ByLabel"),
        ("slopes", "Linear"),
        ("unstructured", "Visits"),
        ("sites slopes", "Linear"),
        ("ar1 arms slopes", "Patterns"),
        ("subjects raters", "Crossed"),
    ],
)
def test_many_groups_are_merged_without_loss(name, way):
    model = Model("power", 1, subjects=250)
    model.names, model.d.X = name.split(), model.d.X[:, 2:]
    (Sigma, theta), B = combined(model), np.column_stack([model.d.X, model.y])
    fast = fastest_evaluator(Sigma, B)
    (found, T), (expected, T0) = fast(theta), Evaluator(Sigma, B)(theta)
    assert type(fast).__name__ == way
    close(found, expected)
    close(T.T @ T, T0.T @ T0)


def test_patterns_that_hash_alike_are_kept_apart():
    rows = np.array([[1e30, 1], [1e30, 2], [1e30, 2], [0, 0], [0, 0]])
    examples, pattern = find_patterns(rows)
    np.testing.assert_array_equal(rows[examples[pattern]], rows)
    assert pattern[3] == pattern[4]


@pytest.mark.parametrize("criterion", [(True, None), (False, None), (True, 3.0)])
@pytest.mark.parametrize(
    "name",
    [
        "weights unstructured",
        "weights raters slopes sites",
        "uncorrelated sites",
        "weights arms",
        "weights arma arms slopes",
        "unstructured power sites",
    ],
)
def test_the_derivatives_are_those_of_the_deviance(name, criterion):
    model = Model(name, 3)
    (Sigma, theta), B = combined(model), np.column_stack([model.d.X, model.y])
    likelihood = Likelihood(fastest_evaluator(Sigma, B), Objective(*criterion))
    theta = likelihood.reparameterize(theta) + model.d.rng.normal(size=len(theta)) / 4
    g, hessian = gradient_and_hessian(likelihood, theta, 1e-4 * np.eye(len(theta)))
    close(g, differences(likelihood.deviance, theta), 1e-7)
    close(g, gradient(likelihood, theta))
    close(hessian, differences(lambda at: gradient(likelihood, at), theta), 1e-6)


def differences(function, values, share=1e-4):
    steps = np.diag(share * np.maximum(abs(values), 0.3))
    return np.array([(function(values + h) - function(values - h)) / (2 * h.sum()) for h in steps])


def interior(name):
    """The first of a few samples whose estimate is not on a boundary."""
    for seed in range(6):
        model = Model(name, seed, subjects=20)
        if not (fit := model.fit()).parameters.at_boundary.any():
            return model, fit
    raise AssertionError(f"every estimate of {name} is on a boundary")


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_at_the_peak_of_the_dense_likelihood_with_its_curvature(name):
    model, fit = interior(name)
    values = fit.parameters.estimate
    close(fit.sigma2 * fit.Sigma.to_dense(), model.V(values))
    close(fit.log_likelihood, model.log_likelihood(values))
    close(fit.cov, model.cov(values))
    assert fit.log_likelihood > model.log_likelihood(model.truth)

    score = differences(model.log_likelihood, values)
    hessian = differences(lambda at: differences(model.log_likelihood, at), values)
    uncertainty = np.linalg.inv(-hessian)
    assert 0 <= score @ uncertainty @ score < 1e-8
    slopes = differences(lambda at: np.diag(model.cov(at)), values)
    each_close(glm.t_test(fit).df, 2 * fit.se**4 / np.diag(slopes.T @ uncertainty @ slopes), 5e-4)


@pytest.mark.parametrize(
    "name",
    [
        "weights unstructured",
        "unstructured power",
        "series raters",
        "weights ar1 power subjects",
        "two",
        "custom",
        "uncorrelated",
    ],
)
def test_kenward_and_roger_by_their_formulas(name):
    """In the natural parameters, which are not those of the search."""
    model, _ = interior(name)
    fit, X = model.fit(df="kenward-roger"), model.d.X
    values = fit.parameters.estimate
    inverse, Phi = np.linalg.inv(model.V(values)), model.cov(values)
    slopes, P = differences(model.V, values), inverse - inverse @ X @ Phi @ X.T @ inverse
    W = np.linalg.inv(np.einsum("iab,jba->ij", P @ slopes, P @ slopes) / 2)
    U = slopes @ inverse @ X
    adjusted = Phi + 2 * Phi @ np.einsum("ij,iap,jaq->pq", W, U, P @ U) @ Phi
    close(fit.cov, adjusted, 1e-6)
    change = np.einsum("ipp->ip", Phi @ X.T @ inverse @ U @ Phi)
    each_close(glm.t_test(fit).df, 2 * np.diag(Phi) ** 2 / np.diag(change.T @ W @ change), 1e-5)


def test_kenward_and_roger_a_few_columns_at_a_time(monkeypatch):
    model = Model("unstructured power", 0)
    whole = model.fit(df="kenward-roger")
    monkeypatch.setattr(products, "_BATCH_ENTRIES", 1)
    in_parts = model.fit(df="kenward-roger")
    close(in_parts.cov, whole.cov)
    each_close(glm.t_test(in_parts).df, glm.t_test(whole).df)


@pytest.mark.parametrize("name", ["weights ar1 sites slopes", "kinship raters", "kinship"])
def test_predicted_effects_by_their_formulas(name):
    model, fit = interior(name)
    d, V, effects = model.d, fit.sigma2 * fit.Sigma.to_dense(), glm.random_effects(fit)
    sd = dict(zip(fit.parameters.names, fit.parameters.estimate, strict=True))
    if "kinship" in name:
        rows, C = slice(d.n), sd["sd V1"] ** 2 * d.V[0]
        G = np.diag(C)
    else:
        rows, G = slice(4), sd["sd groups"] ** 2
        C = G * (np.arange(4)[:, None] == d.site)
    solved = np.linalg.solve(V, C.T).T
    given_beta = G - (solved * C).sum(axis=1)
    close(effects.estimate[rows], solved @ fit.residuals)
    close(effects.conditional_sd[rows] ** 2, given_beta)
    close(effects.se[rows] ** 2, given_beta + np.diag(solved @ d.X @ fit.cov @ d.X.T @ solved.T))


def test_the_conditional_sd_of_effects_within_larger_ones():
    model = Model("weights ar1 sites slopes", 0)
    Sigma, theta = combined(model)
    form, Z = Sigma.form(theta), Sigma.design(Sigma.roots(theta)).toarray()
    expected = np.eye(Z.shape[1]) - Z.T @ np.linalg.solve(form.to_dense(), Z)
    count = Sigma.effects[0].n_effects
    A = np.kron(np.eye(count // 2), [[1, 2], [0, -1]])
    found = form.conditional_sd(sparse.csr_array(A), 0)
    close(found**2, np.diag(A.T @ expected[:count, :count] @ A))
