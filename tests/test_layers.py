"""Imports point one way, and each library stays in the layers that are meant to know it."""

import ast
import re
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "xfpca"
LAYERS = [
    {"errors"},
    {"stats"},
    {"blocks"},
    {"layouts"},
    {"fleet", "sea_floor"},
    {"readers", "simulate"},
    {"covariates", "derived"},
    {"model"},
    {"kernel"},
    {"likelihood"},
    {"correlation"},
    {"posterior"},
    {"results"},
    {"pipeline"},
    {"plot"},
    {"accessor"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
STATISTICS = ("stats", "model", "kernel", "likelihood", "correlation", "posterior")
ONLY = {"errors": set(), "fleet": {"numpy"}} | {name: {"numpy", "scipy"} for name in STATISTICS}
ONLY["correlation"] |= {"numba"}
INPUT = {"layouts", "readers", "simulate", "covariates", "derived"}  # these know xarray
OWNER = {"dask": "blocks", "distributed": "blocks", "gsw": "derived"}
OF_ONE_KIND = {"Space", "InSpace", "InTime", "SpaceRequest", "TimeRequest", "uses_positions"}


def imports(module, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def allowed(layer, imported):
    library, *inside = imported.split(".")
    if library == "xfpca":
        target = inside[0] if inside and inside[0] in RANK else "__init__"
        return (target == layer or RANK[target] < RANK[layer]) and not (layer in STATISTICS and target in INPUT)
    if library in sys.stdlib_module_names:
        return True
    return library in ONLY.get(layer, {library}) and OWNER.get(library, layer) == layer


def faults(module, source):
    layer = module.split(".")[1]
    if layer not in RANK:
        return [f"{module} is in no layer: add it to LAYERS"]
    return [f"{module} imports {imported}" for imported in imports(module, source) if not allowed(layer, imported)]


def test_the_package_keeps_its_layers():
    modules = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}
    assert "xfpca.errors" in modules
    assert [fault for module, path in modules.items() for fault in faults(module, path.read_text("utf-8"))] == []


def test_only_its_own_folder_names_a_solver():
    outside = [p for p in PACKAGE.rglob("*.py") if PACKAGE / "correlation" not in p.parents]
    assert [
        p.name
        for p in outside
        if re.search(r"correlation\.(independent|markov|dense|chain|space\.solver)", p.read_text())
    ] == []


def questions_about_space(source):
    """Reading the flag, comparing with the name of the kind, or naming a class that only one kind has."""
    for node in ast.walk(ast.parse(source)):
        name = getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "name", None)
        reads_flag = isinstance(node, ast.Attribute) and name == "space"
        compares = isinstance(node, ast.Compare) and "'space'" in ast.unparse(node)
        if reads_flag or compares or name in OF_ONE_KIND:
            yield ast.unparse(node)


def test_only_its_own_folder_asks_whether_space_is_in_use():
    # The first checks the user's keywords and makes the request. The second knows how older formats were laid out.
    exempt = {PACKAGE / "pipeline" / "options.py", PACKAGE / "results" / "migration.py"}
    outside = {p for p in PACKAGE.rglob("*.py") if PACKAGE / "correlation" not in p.parents} - exempt
    assert [(p.name, question) for p in outside for question in questions_about_space(p.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    "source",
    [
        "if options.space: pass",
        "state.solver.uses_positions",
        'fit.attrs["correlation"] == "space"',
        'request.across in ("space",)',
        "isinstance(correlated, InSpace)",
        "from xfpca.correlation.choice import SpaceRequest",
    ],
)
def test_a_question_about_space_is_found(source):
    assert list(questions_about_space(source))


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("xfpca.stats.block", "import pandas"),
        ("xfpca.stats.block", "from ..blocks import passes"),
        ("xfpca.layouts.__init__", "def late():\n    import dask.array"),
        ("xfpca.kernel.tuning", "from xarray import Dataset"),
        ("xfpca.model.data", "from xfpca.layouts import Source"),
        ("xfpca.kernel.mean", "from xfpca.likelihood import start"),
        ("xfpca.simulate", "from xfpca import readers"),
        ("xfpca.results", "import xfpca"),
        ("xfpca.utilities", ""),
    ],
)
def test_a_breach_is_found(module, source):
    assert len(faults(module, source)) == 1
