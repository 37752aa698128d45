"""The rows of a known format as CF contiguous ragged profiles, each with the facts of its header."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.errors import FileError
from xfpca.layouts.rules import FROM_HEADER
from xfpca.readers.cells import Cells
from xfpca.readers.column import ROW
from xfpca.readers.facts import fact_variables
from xfpca.readers.pieces import OBS, PROFILE
from xfpca.readers.units import for_udunits
from xfpca.stats.block import Ints

# The columns in which a file of bottles keeps what the header of a single cast does.
CAST_COLUMNS = {"expedition": "EXPOCODE", "station": "STNNBR", "cast": "CASTNO"}
SCAN_FLAG = {"long_name": "whether the scan is marked bad", "flag_values": [0, 1], "flag_meanings": "good bad"}


def as_casts(
    variables: dict[str, xr.Variable], tables: Sequence[Cells], file: Ints, dayfirst: bool | None
) -> xr.Dataset:
    """``variables`` hold the rows of all the tables, and ``file`` the number of each row's table."""
    labels, dialect = [table.label for table in tables], tables[0].dialect
    assert dialect is not None
    _refuse_two_temperature_scales(tables)
    dayfirst = dialect.dayfirst if dayfirst is None else dayfirst
    facts = fact_variables(labels, [table.facts for table in tables], dayfirst)
    in_capitals = {name.upper(): variable for name, variable in variables.items()}
    keys = {role: in_capitals[name].values for role, name in CAST_COLUMNS.items() if name in in_capitals}
    if keys and "expedition" in facts:
        raise FileError(f"{labels[0]} and the others mix files of bottles with files of CTD casts. Open them apart.")
    owner = pd.MultiIndex.from_arrays([file, *keys.values()]).factorize()[0] if keys else file
    order, first = np.argsort(owner, kind="stable"), np.unique(owner, return_index=True)[1]
    coords = {role: variable[file[first]] for role, variable in facts.items()}
    coords |= {role: xr.Variable(PROFILE, variable[first], {"source": FROM_HEADER}) for role, variable in keys.items()}
    coords["file"] = xr.Variable(
        PROFILE, np.array(labels, object)[file[first]], {"long_name": "file that holds the profile"}
    )
    if "expedition" in coords:  # its stations are visited once, and follow each other as a float's dives do
        coords["expedition"].attrs["cf_role"] = "trajectory_id"
    dim = ROW if len(tables) == 1 else OBS  # as for any other table
    taken = {*coords, dim, PROFILE, "row_size"}
    points = {
        f"{n}_" if n in taken else n: xr.Variable(dim, variable.values[order], variable.attrs)
        for n, variable in variables.items()
    }
    _describe(points, tables[0])
    # NetCDF allows no slash in a name, and Sea-Bird has sbeox0ML/L.
    points = {name if (safe := name.replace("/", "_")) in points else safe: column for name, column in points.items()}
    sizes = xr.Variable(PROFILE, np.bincount(owner), {"long_name": "points in the profile", "sample_dimension": dim})
    return xr.Dataset(points | {"row_size": sizes}, coords, {"featureType": "profile"})


def _refuse_two_temperature_scales(tables: Sequence[Cells]) -> None:
    """Both are in degC, but they differ by up to 0.007 K, which matters in the deep ocean."""
    first_seen: dict[str, tuple[str, bool]] = {}
    for table in tables:
        for name, units in zip(table.header.names, table.header.units, strict=False):
            label, is_1968 = first_seen.setdefault(name, (table.label, "TS-68" in units))
            if is_1968 != ("TS-68" in units):
                raise FileError(f"{name} is on IPTS-68 in only one of {label} and {table.label}. Open them apart.")


def _describe(points: dict[str, xr.Variable], table: Cells) -> None:
    """Add what the format knows of its columns to their attributes."""
    assert table.dialect is not None
    for column in points.values():
        if "units" in column.attrs:
            column.attrs["units"] = for_udunits(column.attrs["units"], table.dialect.name == "WHP-Exchange")
    for name, title in zip(table.header.names, table.titles, strict=False):
        if name in points and title:
            points[name].attrs["long_name"] = title
    for pattern, attrs in table.dialect.attrs.items():
        for name in [name for name in points if re.fullmatch(pattern, name, re.IGNORECASE)][:1]:
            points[name].attrs.update(attrs)
    if table.dialect.name == "Sea-Bird" and "flag" in points:  # the missing code there marks the whole scan
        for variable in points.values():
            variable.attrs["ancillary_variables"] = "flag"
        points["flag"] = xr.Variable(points["flag"].dims, points["flag"].isnull().values.astype(np.int8), SCAN_FLAG)
