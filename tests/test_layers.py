"""Imports point one way, and each library stays in the layers that are meant to know it."""

import ast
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
    {"readers", "simulate"},
    {"estimation"},
    {"results"},
    {"pipeline"},
    {"plot"},
    {"accessor"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
ONLY = {"errors": set(), "stats": {"numpy", "scipy"}}
NEVER = {"estimation": {"xarray", "cf_xarray"}}
OWNER = {"dask": "blocks", "distributed": "blocks"}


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
        return target == layer or RANK[target] < RANK[layer]
    if library in sys.stdlib_module_names:
        return True
    return (
        library in ONLY.get(layer, {library})
        and library not in NEVER.get(layer, ())
        and OWNER.get(library, layer) == layer
    )


def faults(module, source):
    layer = module.split(".")[1]
    if layer not in RANK:
        return [f"{module} is in no layer: add it to LAYERS"]
    return [f"{module} imports {imported}" for imported in imports(module, source) if not allowed(layer, imported)]


def test_the_package_keeps_its_layers():
    modules = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}
    assert "xfpca.errors" in modules
    assert [fault for module, path in modules.items() for fault in faults(module, path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("xfpca.stats.block", "import pandas"),
        ("xfpca.stats.block", "from ..blocks import passes"),
        ("xfpca.layouts.__init__", "def late():\n    import dask.array"),
        ("xfpca.kernel.tuning", "from xarray import Dataset"),
        ("xfpca.simulate", "from xfpca import readers"),
        ("xfpca.results", "import xfpca"),
        ("xfpca.utilities", ""),
    ],
)
def test_a_breach_is_found(module, source):
    assert len(faults(module, source)) == 1
