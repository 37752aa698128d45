"""The count and index variables that tie a ragged Dataset's dimensions together (CF section 9.3)."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xfpca.errors import LayoutError
from xfpca.layouts.rules import attribute, declared

COUNT, INDEX = "sample_dimension", "instance_dimension"
START_AGAIN = "Start again from the Dataset as opened: mask with where=, and join files with xfpca.open_profiles."


@dataclass(frozen=True)
class Link:
    """Each element of the dimension ``child`` belongs to one of ``parent``, as the variable ``name`` says."""

    name: Hashable
    child: Hashable
    parent: Hashable
    counts: bool  # or else indices


def is_link(variable: xr.Variable) -> bool:
    """Whether this is a count or an index variable."""
    return bool(attribute(variable, COUNT) or attribute(variable, INDEX))


def find_links(ds: xr.Dataset) -> dict[Hashable, Link]:
    """The links, by child dimension."""
    links: dict[Hashable, Link] = {}
    stale = []
    for name, variable in ds.variables.items():
        if not is_link(variable):
            continue
        if variable.ndim > 1:
            raise LayoutError(
                f"{name!r} ties the points to their profiles and must have one dimension, but has {variable.dims}. "
                f"Dataset.where and xarray.concat do this to ragged data. {START_AGAIN}"
            )
        if variable.ndim == 0:
            raise LayoutError(
                f"{name!r} has lost its dimension. Selecting from ragged data with isel or sel leaves the points "
                "behind: start again from the whole Dataset, and select with where=."
            )
        counts = bool(attribute(variable, COUNT))
        target = attribute(variable, COUNT if counts else INDEX)
        if target in ds.dims:
            _add(links, _link(name, variable, target, counts))
        else:
            stale.append((name, variable, counts))
    for name, variable, counts in stale:
        renamed = _renamed(ds, variable, counts, links)
        if len(renamed) == 1 and sum(other[2] == counts for other in stale) == 1:
            _add(links, _link(name, variable, renamed[0], counts))
    return links


def stale_links(ds: xr.Dataset, links: dict[Hashable, Link]) -> list[Hashable]:
    """The count and index variables that point at no dimension."""
    used = {link.name for link in links.values()}
    return [name for name, variable in ds.variables.items() if is_link(variable) and name not in used]


def stale_error(ds: xr.Dataset, name: Hashable) -> LayoutError:
    """The error for a link whose dimension is gone."""
    key = COUNT if attribute(ds.variables[name], COUNT) else INDEX
    return LayoutError(
        f"{name!r} has {key}={attribute(ds.variables[name], key)!r}, but the dimensions are {list(ds.dims)}. "
        f"If it was renamed, set ds[{name!r}].attrs[{key!r}] to the new name. "
        "If it was selected away, start again from the whole Dataset, and select with where=."
    )


def _link(name: Hashable, variable: xr.Variable, target: Hashable, counts: bool) -> Link:
    dim = variable.dims[0]
    if dim == target:
        raise LayoutError(f"{name!r} points at its own dimension {dim!r}. Correct its {COUNT if counts else INDEX}.")
    return Link(name, target, dim, True) if counts else Link(name, dim, target, False)


def _add(links: dict[Hashable, Link], link: Link) -> None:
    if link.child in links:
        raise LayoutError(
            f"Both {links[link.child].name!r} and {link.name!r} say how {link.child!r} is divided. "
            "Remove one with drop_vars."
        )
    links[link.child] = link


def _renamed(ds: xr.Dataset, variable: xr.Variable, counts: bool, links: dict[Hashable, Link]) -> list[Hashable]:
    """The dimensions that a stale link could mean. Its values are checked against the choice when they are read."""
    scalars = [other for other in ds.variables.values() if other.ndim == 0]
    if not counts and (attribute(variable, INDEX) in ds.variables or any(declared("series", v) for v in scalars)):
        return []  # the dimension was selected away, and its ids are left as scalars
    taken = {variable.dims[0], *links, *(link.parent for link in links.values())}
    vectors = [other for other in ds.variables.values() if other.ndim == 1 and other.dims[0] not in taken]
    marked = [v for v in vectors if (declared("level", v) if counts else attribute(v, "cf_role"))]
    return list({other.dims[0] for other in marked or vectors})
