"""Wide tables, with a column for each level and a row for each profile.

A heading such as ``temp_10m`` has a stem, a level and a unit. The columns of one stem become one variable.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.errors import FileError, warn
from xfpca.layouts.candidates import could_be_time, is_numeric, level_candidates, listing
from xfpca.layouts.rules import name_rank
from xfpca.readers.column import ROW, Origin
from xfpca.readers.pieces import names_an_id
from xfpca.readers.units import usual

METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "km": 1000.0, "ft": 0.3048}
HEADING = re.compile(
    r"(?P<stem>.{0,80}?)[ _.@(\[-]*?(?P<level>(?:(?<![^ _(])-)?\d+(?:[.,p]\d+)?(?:e[-+]\d+)?)"
    r"(?:[ _.]?(?P<unit>[mck]?m|met(?:er|re)s?|ft|hpa|[md]b(?:ar)?)(?P<tail>[ _.)\]].*)?|(?P<flag>_qc))?\)?",
    re.IGNORECASE,
)
LAKE = ("wtr", "doobs")  # GLEON's and rLakeAnalyzer's names, whose numbers are depths in metres
COUNTED = re.compile(r".*(sensor|probe|channel|station|site|serial|logger)|ch|sn|id|pm", re.IGNORECASE)
CALENDAR = re.compile(r"date|year|month|day|doy|hour|minute|second|column_1", re.IGNORECASE)


def by_level(ds: xr.Dataset, origin: Origin, wide: bool | None) -> xr.Dataset | None:
    """The table as arrays of profiles by levels, or None where it is long."""
    matches = {name: HEADING.fullmatch(str(name)) for name in ds if is_numeric(ds.variables[name])}
    headings = [
        (name, (m["stem"] + (m["tail"] or m["flag"] or "").lstrip(")]")).strip(" _."), m["level"], m["unit"] or "")
        for name, m in matches.items()
        if m and m["stem"] != "column"
    ]
    if wide is False or (len(headings) < 2 and not wide):
        return None
    named = pd.DataFrame(headings, columns=["name", "stem", "level", "unit"], dtype=object)
    named["level"] = [float(re.sub("[,pP]", ".", level)) for level in named.level]
    named["unit"] = [usual(unit.lower()) for unit in named.unit]
    stems = [group for _, group in named.groupby([s.lower() for s in named.stem], sort=False) if len(group) > 1]
    stems = [group for group in stems if any(group.unit)] or stems
    label = origin.labels[0]
    if not stems and wide:
        raise FileError(f"{label} has no columns named for levels, as wtr_0.5, 10m and 850 are. Leave out wide=True.")
    if not stems:
        return None
    chosen = pd.concat(stems)
    result = ds.drop_vars(chosen.name).set_coords([name for name in ds if name not in set(chosen.name)])
    if not wide and not _is_wide(result, stems, label):
        return None
    if strays := [name for name, _, _, unit in headings if unit and name in result.coords]:
        warn(f"{label}: {listing(strays)} share a name with no other level, and were kept as labels of the profiles.")
    units = set(chosen.unit) - {""}
    if len(units) > 1 and not units <= set(METRES):
        raise FileError(f"{label} has levels in {listing(sorted(units))}. Pass wide=False, and reshape it with pandas.")
    for group in stems if len(units) > 1 else ():
        group["level"] = (group.level * group.unit.map(METRES).fillna(1)).round(9)
    lake = any(stem.lower() in LAKE or "depth" in stem.lower() for stem in chosen.stem)
    unit = "m" if len(units) > 1 or (not units and set(LAKE) & set(chosen.stem.str.lower())) else "".join(units)
    vertical = "pressure" if unit and unit not in METRES else "depth" if lake else "level"
    levels = np.unique(pd.concat(stems).level)
    result = result.rename({name: f"{name}_" for name in (vertical, *set(chosen.stem)) if name in result.coords})
    result.coords[vertical] = (vertical, levels, {"axis": "Z"} | ({"units": unit} if unit else {}))
    for group in stems:
        values, stem = np.full((ds.sizes[ROW], len(levels)), np.nan), group.stem.iloc[0]
        stated = {usual(u) for name in group.name if (u := ds[name].attrs.get("units")) and f"({u})" not in name}
        for name, place in zip(group.name, levels.searchsorted(group.level), strict=True):  # files may write 1 and 1.0
            if len(stated) > 1 or np.isfinite(values[:, place] + ds[name].values).any():
                raise FileError(
                    f"{label}: {listing(group.name)} differ in units, or repeat a level. Pass wide=False to keep them."
                )
            values[:, place] = np.fmin(values[:, place], ds[name].values)
        key = "value" if stem.lower() in ("", vertical) else stem
        while key in (ROW, "profile", *result.variables):
            key += "_"
        result[key] = (ROW, vertical), values, {"units": stated.pop()} if stated else {}
    if len(origin.labels) > 1 and "file" not in result.variables:
        result.coords["file"] = (ROW, np.array(origin.labels, object)[origin.file])
    times = [name for name, v in result.coords.items() if v.dtype.kind == "M" and v.to_index().is_unique]
    return result.swap_dims({ROW: times[0] if len(times) == 1 else "profile"})


def _is_wide(rest: xr.Dataset, stems: list[pd.DataFrame], label: str) -> bool:
    """Whether the numbers in the headings are levels. ``rest`` holds the other columns, of which one may be the level.

    Where it is unclear, the table stays long, with a warning; or, if it has no other level, the user must choose.
    """
    pool = dict(rest.variables)
    keys = [n for n, v in pool.items() if could_be_time(n, v) or names_an_id(n) or not is_numeric(v)]
    keys += [name for name in pool if name_rank("position", name) or CALENDAR.fullmatch(str(name))]
    others = [name for name in pool if name not in keys and len(pd.unique(pool[name].values)) > 1]
    rows = pd.DataFrame({name: pool[name].values for name in keys if name != "column_1" or not is_numeric(pool[name])})
    distinct = len(rows) > 0 and rows.duplicated().mean() < 0.5
    stated = any(any(group.unit) or group.stem.iloc[0].lower() in LAKE for group in stems)
    spaced = any(
        len(s) > 2 and any(np.diff(np.sort(s.level)) != 1) and not COUNTED.fullmatch(s.stem.iloc[0]) for s in stems
    )
    vertical = set(level_candidates(pool)) & set(others)
    if (stated or spaced) and not vertical and (distinct or not others):
        return True
    doubt = f"{label}: {listing(stems[0].name)} may be one variable at several levels. "
    doubt += "Pass wide=True if the numbers are levels, or wide=False if not."
    elapsed = any(map(names_an_id, keys)) and any(is_numeric(pool[name]) and not names_an_id(name) for name in keys)
    if not others and not elapsed and (distinct or not keys):  # a subject's curve may run along its days
        raise FileError(doubt)
    if distinct and (stated or (not vertical and max(map(len, stems)) > 2)):
        warn(f"{doubt} They were kept as separate columns.")
    return False
