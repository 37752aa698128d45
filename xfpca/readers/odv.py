"""Ocean Data View's spreadsheet text: a table whose rows hold a station's metadata, then its data and their flags.

The layout follows the descriptions of the generic ODV spreadsheet format by BODC ("Ocean Data View (ODV) format") and
JODC ("ODV Spreadsheet Format"). The first data variable, the "primary" one, is the vertical of a profile. A station's
metadata may stand on its first row only. The flags are those of NERC's vocabularies L20 (SeaDataNet) and L34 (IODE),
the World Ocean Database's code table of quality flags, and the WHP-Exchange manual's "Quality Codes".
"""

import re
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.errors import FileError
from xfpca.layouts.candidates import is_numeric
from xfpca.layouts.rules import suggests
from xfpca.readers.column import ROW, Column
from xfpca.readers.continued import changes, copied_down
from xfpca.readers.header import Header
from xfpca.readers.headings import name_and_units
from xfpca.readers.spelling import Spelling
from xfpca.readers.units import usual
from xfpca.readers.variables import variables_of
from xfpca.stats.block import Ints

TYPE_SUFFIX = re.compile(r"(:(METAVAR|PRIMARYVAR|(INDEXED_)?TEXT|DOUBLE|FLOAT|INTEGER|SHORT|BYTE|\d+))+$")
ODV_HEADING = re.compile(r"yyyy-mm-dd.*|mon/day/yr|bot\. depth.*|qv:.*|.*:metavar.*", re.IGNORECASE)
METADATA = re.compile(r"cruise|station|yyyy-mm-dd.*|mon/day/yr|hh:mm|lon(gitude)?|lat(itude)?|bot\. depth")
FLAG = re.compile(r"qf|qv:(?P<scheme>\w+)(:(?P<parent>.+))?", re.IGNORECASE)
POSITIONS = {"latitude": "degrees_north", "longitude": "degrees_east"}
SAME_PLACE = 0.1  # degrees
# The meanings of the flags 0, 1, 2 and so on in each scheme. A dash stands for a flag that is not used.
_GTSPP = "no_quality_control good probably_good probably_bad bad changed"
SCHEMES = {
    "ODV": "good unknown - - questionable - - - bad",
    "SEADATANET": f"{_GTSPP} below_detection in_excess interpolated missing",
    **dict.fromkeys(("ARGO", "GTSPP", "OCEANSITES"), f"{_GTSPP} - - interpolated missing"),
    "IODE": "- good not_evaluated questionable bad - - - - missing",
    "WOD": "accepted range_outlier failed_inversion failed_gradient bullseye failed_gradient_and_inversion "
    "failed_range_and_inversion failed_range_and_gradient failed_range_and_questionable failed_all_checks",
    "WOCECTD": "- not_calibrated acceptable questionable bad not_reported acceptable_interpolated despiked - missing",
    "WOCESAMPLE": "- not_analysed acceptable questionable bad not_reported acceptable_mean manual irregular missing",
    "WOCEBOTTLE": "- no_information good bad_leaking bad_trip not_reported - - - missing",
}


def recognises(header: Header) -> bool:
    """Whether a table begins with Cruise, has a Station, and has a heading or a comment that only ODV uses."""
    labels = [_label(heading) for heading in header.names]
    is_marked = any(map(ODV_HEADING.fullmatch, header.names)) or any(line[:3] == "//<" for line in header.above)
    return labels[0] == "cruise" and "station" in labels and is_marked


def as_stations(columns: list[Column], header: Header, spelling: Spelling) -> xr.Dataset:
    """A table with each station's metadata on all its rows, and with CF attributes that give the columns' roles."""
    comments = "\n".join(header.above)
    declared = {_label(label) for label in re.findall(r'<MetaVariable>\s*label="+([^"]*)', comments)}
    primary = {_label(label) for label in re.findall(r'label="+([^"]*).*is_primary_variable="+T', comments)}
    labels = [_label(column.headings[0]) for column in columns]
    primary |= {label for label, c in zip(labels, columns, strict=True) if ":PRIMARYVAR" in c.headings[0]}
    declared |= {label for label, c in zip(labels, columns, strict=True) if ":METAVAR" in c.headings[0]}
    end = 1 + max(labels.index(label) for label in labels if label in declared or METADATA.fullmatch(label))
    columns = [replace(c, units=c.units or _units(c.headings[0])) for c in columns]
    metadata, station = _filled(columns[:end], columns[end:])
    data = columns[len(metadata) :]
    variables = variables_of(metadata + data, spelling, commas=True)
    names = {label: column.name for label, column in reversed(list(zip(labels, columns, strict=True)))}
    _describe_flags(columns, variables, names)

    measured = [column.name for column in data if not FLAG.fullmatch(column.headings[0])]
    first = [names[label] for label in primary if label in names] or measured[:1]
    for name in (name for name in first + measured if is_numeric(variables[name])):
        in_metres = name in first and usual(variables[name].attrs.get("units")) == "m"
        if in_metres or suggests("level", name, variables[name]):
            variables[name].attrs |= {"axis": "Z"} | ({"positive": "down"} if re.search("(?i)dep|pres", name) else {})
            break
    dated = [name for name in ("time", *(c.name for c in metadata)) if name in variables]
    for name in [name for name in dated if variables[name].dtype.kind == "M"][:1]:
        variables[name].attrs["standard_name"] = "time"
    places = {role: names[label] for role in POSITIONS for label in (role[:3], role) if label in names}
    for role, name in places.items():
        variables[name].attrs |= {"standard_name": role, "units": POSITIONS[role]}
    is_revisited = _is_revisited(variables[names["station"]], [variables[name] for name in places.values()], station)
    series, role = ("station", "timeseries_id") if is_revisited else ("cruise", "trajectory_id")
    variables[names[series]].attrs["cf_role"] = role

    ds = xr.Dataset({f"{name}_" if name == ROW else name: variable for name, variable in variables.items()})
    ids = (ROW, station, {"cf_role": "profile_id", "long_name": "number of the station, in order of appearance"})
    ds.coords["station_index" + "_" * ("station_index" in ds)] = ids
    # NetCDF cannot mark a name that has a blank as a coordinate.
    return ds.set_coords(
        [c.name for c in metadata if not (c.name == ROW or " " in c.name or FLAG.fullmatch(c.headings[0]))]
    )


def _label(heading: str) -> str:
    return name_and_units(TYPE_SUFFIX.sub("", heading))[0].lower()


def _units(heading: str) -> str:
    return name_and_units(TYPE_SUFFIX.sub("", heading))[1] or ""


def _filled(metadata: list[Column], rest: list[Column]) -> tuple[list[Column], Ints]:
    """The metadata with their empty cells filled from each station's first row, and each row's station, from 1.

    A station begins where any of its metadata change, and where they are written again after rows without them.
    """
    origin, keys = metadata[0].origin, [column for column in metadata if not FLAG.fullmatch(column.headings[0])]
    stated = np.logical_or.reduce([column.filled for column in keys])
    if (orphans := origin.starts & ~stated).any():
        raise FileError(f"{origin.of(int(orphans.argmax()))}: the first row names no station. Write its metadata in.")
    first = np.logical_or.reduce([origin.starts, stated & ~np.roll(stated, 1), *map(changes, keys)])
    if not stated.all():  # a file may have more metadata than it declares
        metadata = metadata + list(takewhile(lambda column: not (column.filled & ~first).any(), rest))
    # A new station may be on the same cruise, but a date or a position that it lacks stays missing.
    cruise, *others = metadata
    filled = [copied_down(column, first | column.filled) for column in others]
    return [copied_down(cruise, origin.starts | cruise.filled), *filled], first.cumsum()


def _describe_flags(columns: list[Column], variables: dict[str, xr.Variable], names: dict[str, str]) -> None:
    """Give each flag its scheme's meanings, and link it to the variable that it names, or else that it follows."""
    for previous, column in pairwise(columns):
        if not (match := FLAG.fullmatch(column.headings[0])):
            continue
        schemes = {(flag["scheme"] or "ODV").upper() for flag in map(FLAG.fullmatch, column.headings) if flag}
        if len(schemes) > 1:
            raise FileError(f"The files' flags in {column.name!r} follow {sorted(schemes)}. Open them apart.")
        attrs = variables[column.name].attrs
        attrs.pop("units", None)  # those of the variable that its heading names
        attrs["standard_name"] = "quality_flag"
        if meanings := {k: word for k, word in enumerate(SCHEMES.get(schemes.pop(), "").split()) if word != "-"}:
            attrs |= {"flag_values": list(meanings), "flag_meanings": " ".join(meanings.values())}
        if parent := names.get(_label(match["parent"])) if match["parent"] else previous.name:
            variables[parent].attrs["ancillary_variables"] = column.name


def _is_revisited(name: xr.Variable, positions: list[xr.Variable], station: Ints) -> bool:
    """Whether most profiles are at a named station that is visited again in the same place, as in monitoring."""
    first = np.unique(station, return_index=True)[1]
    places = pd.DataFrame({k: v.values[first] for k, v in enumerate(positions) if is_numeric(v)}, range(len(first)))
    visits = places.groupby(name.values[first])
    stays = ((visits.transform("max") - visits.transform("min")) < SAME_PLACE).all(axis=1) if places.size else False
    return bool((stays & pd.Series(name.values[first]).duplicated(keep=False)).mean() > 0.5)
