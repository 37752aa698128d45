"""What was recognised in a Dataset, in a few lines."""

from collections.abc import Hashable, Iterable
from math import prod

import xarray as xr

from xfpca.errors import XfpcaError
from xfpca.layouts.broadcasts import collapse
from xfpca.layouts.candidates import listing
from xfpca.layouts.remarks import as_meant
from xfpca.layouts.roles import Layout, Roles, measured_variables, resolve
from xfpca.layouts.source import Selection
from xfpca.layouts.values import with_strings

UNRECOGNISED = "not recognised"


def describe(ds: xr.Dataset) -> str:
    """The layout, variables, level, time, series and number of profiles; or what is missing. No file is read.

    >>> print(describe(xr.Dataset({"t": (("cast", "depth"), [[9.0, 7.0]])}, {"depth": [0, 10]})))
    layout:    orthogonal
    variables: t
    level:     depth
    time:      none found (name it with time=)
    series:    one (name the station or platform with series=)
    profiles:  1
    """
    resolved, problems = [], []
    names: list[Hashable] = []
    try:
        ds = as_meant(collapse(with_strings(ds)))
        names = measured_variables(ds, Selection())
    except XfpcaError as error:
        problems.append(str(error))
    for name in names:
        try:
            resolved.append(resolve(ds, Selection(name)))  # type: ignore[arg-type]
        except XfpcaError as error:
            problems.append(str(error))
    if not resolved:
        # In a table, the ids tend to come first and the measurements last.
        problem = problems[-1] if problems else "No variable holds numbers along a vertical."
        return _table({"layout": UNRECOGNISED, "variables": _join(names) or "none", "problem": problem})
    return _table(
        {
            "layout": _join(roles.layout.value for roles in resolved),
            "variables": _join(roles.variable for roles in resolved),
            "level": _join(roles.level for roles in resolved),
            "time": _join(roles.time for roles in resolved) or "none found (name it with time=)",
            "series": _join(roles.series or _join(roles.series_dims) for roles in resolved)
            or "one (name the station or platform with series=)",
            "profiles": _join(_count(ds, roles) for roles in resolved),
        }
    )


def is_unrecognised(description: str) -> bool:
    return description.splitlines()[0] == _table({"layout": UNRECOGNISED})


def _count(ds: xr.Dataset, roles: Roles) -> str:
    if roles.layout is not Layout.TABLE:
        return f"{prod(ds.sizes[dim] for dim in roles.profile_dims):,}"
    keys = [key for key in (roles.series, *(roles.profile or [roles.time])) if key is not None]
    count = f"one for each distinct {listing(keys)}" if keys else "one (name the id of several with profile=)"
    return f"{count}, in {ds.sizes[roles.point_dims[0]]:,} rows"


def _join(items: Iterable[Hashable]) -> str:
    return ", ".join(dict.fromkeys(str(item) for item in items if item not in (None, "")))


def _table(lines: dict[str, str]) -> str:
    return "\n".join(f"{key + ':':<11}{value}" for key, value in lines.items())
