"""What every result promises: frozen, read-only, picklable, and printed as a table."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from tests.helpers import LINE, public_objects

X, NAMES = LINE[0], ["<one>", "k"]


def results(y):
    fit = glm.fit(X, y, names=NAMES)
    design = glm.design.assemble(term := glm.design.factor("<one>", list("aabbc")))
    with_slope = glm.design.assemble(term, glm.design.covariate("k", X[:, 1]))
    yield from (fit, glm.summary(fit), glm.t_test(fit), glm.f_test(fit, [0, 1]), glm.anova(fit))
    yield from (glm.drop1(fit), glm.confidence_interval(fit), glm.variance_interval(fit))
    yield from (glm.confidence_region(fit), glm.extrapolation(fit, X), glm.influence(fit))
    yield from (
        glm.outlier_test(fit),
        glm.power(X, [0, 1], [1, 1], sigma2=1),
        glm.decompose(X, X[:, 0], y),
    )
    yield from (glm.fit_stack([X], [y]), glm.check_identities(X, y, [0, 1]), term, design)
    yield from (
        glm.linalg.householder_qr(X),
        glm.design.pairwise(X),
        glm.streaming.reduce_rows(X, y),
    )
    yield from (glm.add1(fit, [0, 1, 1, 0, 3]), glm.collinearity(fit), glm.breusch_pagan(fit))
    yield from (glm.letters(fit, X[:3]), glm.design.slopes(with_slope, "k", "<one>"))
    yield from (glm.durbin_watson(fit), glm.permutation_test(fit, [0, 1]), glm.sandwich(fit))
    yield glm.regression_table([fit, glm.sandwich(fit)])


def other_results():
    """Those that need more rows, or just one response."""
    rng, group = np.random.default_rng(0), np.arange(12) // 3
    A = np.column_stack([np.ones(12), rng.normal(size=12)])
    Y = 9 + rng.normal(size=(12, 3)) + group[:, None]
    fit = glm.fit(A, Y, names=NAMES)
    yield from (glm.multivariate_test(fit, [0, 1]), glm.manova(fit), glm.repeated_measures(fit))
    mixed = glm.fit_reml(A, Y[:, 0], glm.structure.random_effects(group), names=NAMES)
    yield from (mixed, mixed.parameters, glm.random_effects(mixed), glm.box_cox(A, Y[:, 0]))
    yield glm.compare(glm.fit_reml(A, Y[:, 0]), mixed)
    yield glm.wild_bootstrap(fit, NAMES, clusters=np.arange(12) // 2, confidence_level=0.5)
    yield glm.absorbed_effects(glm.fit(A[:, 1], Y, absorb=group))


def test_every_result_class_is_covered():
    classes = {value for value in public_objects().values() if dataclasses.is_dataclass(value)}
    covered = {type(result) for result in (*results(LINE[1]), *other_results())}
    assert classes - covered == {glm.streaming.LazyInfluence}


@pytest.mark.parametrize("y", [LINE[1], LINE[1][:, None], np.outer(LINE[1], [1, 2, 3, 4, 5]), None])
def test_conventions(y):
    for original in other_results() if y is None else results(y):
        text, copy = repr(original), pickle.loads(pickle.dumps(original))
        for result in (original, copy):
            assert repr(result) == text
            assert "\n" in text
            assert "<table>" in result._repr_html_()
            assert "<one>" not in result._repr_html_()
            assert "-: |" in result.to_markdown() and "<one>" not in result.to_markdown()
            assert r"\toprule" in result.to_latex() and result.to_latex().isascii()
            assert not isinstance(result, tuple)
            for name in dir(result):
                if not name.startswith("_") and isinstance(
                    value := getattr(result, name), np.ndarray
                ):
                    assert not value.flags.writeable, name
            assert len(pd.DataFrame(result.to_dict()))
            with pytest.raises(dataclasses.FrozenInstanceError):
                result.anything = 1


def test_one_column_keeps_its_axis_but_prints_as_one_response():
    flat, column = glm.fit(*LINE), glm.fit(X, LINE[1][:, None])
    assert (column.beta.shape, column.sse.shape, column.cov.shape) == ((2, 1), (1,), (2, 2, 1))
    for function in (glm.summary, glm.anova, glm.influence, glm.confidence_interval):
        assert repr(function(column)) == repr(function(flat))


def test_long_tables_are_cut():
    assert len(repr(glm.influence(glm.fit(np.ones(500), np.arange(500)))).splitlines()) < 30


def test_summary_names_the_dependent_columns():
    text = repr(
        glm.summary(glm.fit(X @ [[1, 0, 0], [0, 1, 2]], LINE[1], names=["one", "k", "twice"]))
    )
    assert "Aliased with earlier columns: twice\nNot estimable: k, twice" in text


def test_running_out_of_memory_is_an_error_of_ours():
    class Endless:
        def __array__(self, dtype=None, copy=None):
            raise MemoryError

    with pytest.raises(glm.GLMError, match="fit ran out of memory") as caught:
        glm.fit(Endless(), [1])
    assert isinstance(caught.value, MemoryError)


def test_a_column_called_row_does_not_replace_the_labels():
    terms = glm.design.covariate("row", [5, 7, 9]), glm.design.covariate("row_", [1, 4, 2])
    columns = glm.design.assemble(*terms).to_dict()
    found = {name: column.tolist() for name, column in columns.items()}
    assert found == {"row__": [0, 1, 2], "row": [5, 7, 9], "row_": [1, 4, 2]}
