"""The layout of the package, and what importing it does."""

import ast
import functools
import graphlib
import py_compile
import re
import shutil
import subprocess
import sys

import pytest

import glm_core as glm
from tests.helpers import ROOT

LAYERS = [
    {"inputs", "outputs"},
    {"linalg", "precision"},
    {"covariance", "design"},
    {"solver"},
    {"estimation"},
    {"inference", "diagnostics"},
    {"robust", "multivariate", "structure", "reml", "streaming"},
    {"textbook", "identities", "report", "plot", "__main__"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
MODULES = sorted(set((ROOT / "glm_core").rglob("*.py")) - {ROOT / "glm_core/__init__.py"})


@functools.cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imported_parts(path):
    """The parts of the package that a module imports from."""
    package = path.relative_to(ROOT / "glm_core").parts[:-1]
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield (*package[: len(package) + 1 - node.level], *(node.module or "").split("."))[0]


def test_imports_point_upward():
    for path in MODULES:
        part = path.relative_to(ROOT / "glm_core").parts[0].removesuffix(".py")
        assert all(DEPTH[other] <= DEPTH[part] for other in imported_parts(path)), path


def test_only_the_solver_imports_precision():
    users = {path.parent.name for path in MODULES if "precision" in imported_parts(path)}
    assert users == {"precision", "solver"}


def test_no_import_cycle_even_for_type_checkers():
    def imported_modules(path):
        for node in nodes(path):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for target in [base] if node.module else [base / a.name for a in node.names]:
                    yield target.with_suffix(".py")

    graph = {path: set(imported_modules(path)) & set(MODULES) for path in MODULES}
    assert sum(map(len, graph.values())) > len(MODULES)
    graphlib.TopologicalSorter(graph).prepare()


def test_one_name_has_one_class():
    names = [
        node.name
        for path in MODULES
        for node in nodes(path)[0].body
        if isinstance(node, ast.ClassDef)
    ]
    assert {name for name in names if names.count(name) > 1} == set()


def test_the_textbook_formulas_share_no_numerics():
    for path in (ROOT / "glm_core/textbook").glob("*.py"):
        assert set(imported_parts(path)) <= LAYERS[0] | {"textbook"}, path


def test_files_follow_one_convention():
    assert [p for p in MODULES if p.stem.startswith("_") and not p.stem.endswith("__")] == []


STATISTICS = [p for p in MODULES if p.parent.name in ("inference", "diagnostics", "plot")]


def test_statistics_use_few_private_attributes():
    private = {
        node.attr
        for path in STATISTICS
        for node in nodes(path)
        if isinstance(node, ast.Attribute) and re.fullmatch(r"_[^_].*", node.attr)
        if ast.unparse(node.value) not in ("self", "super()")
    }
    assert len(private) <= 3, private


@pytest.mark.parametrize("path", STATISTICS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_statistics_know_nothing_of_the_solver(path):
    inside = r"(?i).*doubled.*|origin|shifted.*|Slices|row_slices|method|sample|factorization"
    used = set()
    for node in nodes(path):
        if isinstance(node, ast.Attribute):
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
    assert not [name for name in used if re.fullmatch(inside, name)]


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def test_importing_and_fitting_load_nothing_optional():
    optional = {"pandas", "polars", "formulaic", "matplotlib", "dask", "scipy.stats"}
    script = (
        "import sys, glm_core as glm; glm.summary(glm.fit([1, 1, 1], [1, 2, 4]));"
        f"glm.plot, glm.streaming; print({optional} & set(sys.modules))"
    )
    assert run("-c", script).strip() == "set()"


def test_names_are_imported_on_first_use():
    loaded = "print('glm_core.inference.anova' in sys.modules)"
    script = f"import sys, glm_core as glm; {loaded}; glm.anova; {loaded}"
    assert run("-c", script).split() == ["False", "True"]


def test_type_checkers_see_the_deferred_names():
    (block,) = (n for n in nodes(ROOT / "glm_core/__init__.py")[0].body if isinstance(n, ast.If))
    imported = {f".{n.module or ''}": [alias.name for alias in n.names] for n in block.body}
    assert imported == {".": glm._NAMESPACES} | glm._DEFERRED


def test_names_are_found_in_a_program_bundled_without_source(tmp_path):
    source = shutil.copytree(ROOT / "glm_core", tmp_path / "glm_core") / "__init__.py"
    py_compile.compile(source, source.with_suffix(".pyc"))
    source.unlink()
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import glm_core as glm;"
    script += "print(glm.__file__.endswith('.pyc'), glm.anova.__name__)"
    assert run("-c", script).split() == ["True", "anova"]


@pytest.mark.parametrize(
    ("library", "call", "hint"),
    [
        ("matplotlib", "glm.plot.diagnostics(glm.fit([1, 1, 1], [1, 2, 4]))", "glm-core[plot]"),
        ("dask", "glm.streaming.fit_dask([1], [1])", "[dask] extra"),
    ],
)
def test_install_hints(library, call, hint):
    assert hint in run(
        "-c", f"import sys; sys.modules['{library}'] = None; import glm_core as glm; {call}"
    )


def test_main_job():
    output = run("-m", "glm_core")
    assert output.isascii()
    for shown in ("-6.6316", "0.18546  0.0022224  0.18769", "0.16776    0.85", "-2.3257  0.2236"):
        assert shown in output
