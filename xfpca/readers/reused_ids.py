"""Keep apart the profiles of tables that each number their own from the start."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.errors import warn
from xfpca.layouts.candidates import id_candidates
from xfpca.readers.pieces import OBS, SUBJECT, is_dates, plain_times
from xfpca.readers.unread import loaded
from xfpca.stats.block import Ints


def kept_apart(table: xr.Dataset, file: Ints) -> xr.Dataset:
    """Prefix the ids that several files use within one series by the file's number, which ``file`` gives by row."""
    columns = dict(table.variables)
    series = id_candidates("series", columns)
    ids = id_candidates("profile", columns) or [name for name in columns if SUBJECT.fullmatch(str(name))]
    for name in ids:
        if not (shared := _shared(table, series, name, file)):
            continue
        written = loaded(table.variables[name])
        codes, distinct = pd.factorize(written.values)
        pairs, places = np.unique(np.stack([file, codes]), axis=1, return_inverse=True)
        labels = np.array([f"{f + 1}:{distinct[code]}" if code >= 0 else np.nan for f, code in pairs.T], object)
        attrs = {key: value for key, value in written.attrs.items() if key in ("cf_role", "long_name")}
        table[name] = xr.Variable(OBS, labels[places.ravel()], attrs)
        table.coords[f"{name}_in_file"] = xr.Variable(OBS, written.values)
        warn(
            f"{shared} ids in {name!r} occur in several files. They were kept apart by the file's number, as in "
            f"'2:7'. If a profile goes on from one file to the next, pass profile='{name}_in_file'."
        )
    times = [name for name, column in columns.items() if is_dates(column)] or list(plain_times(columns))
    sites = id_candidates("site", columns)[:1]
    if not ids and not series and len(times) == 1 and (shared := _shared(table, sites, times[0], file)):
        table["file"].attrs["cf_role"] = "timeseries_id"
        warn(f"{shared} times occur in several files, so each file was taken as a series. Or name one with series=.")
    return table


def _shared(table: xr.Dataset, series: list[Hashable], name: Hashable, file: Ints) -> int:
    """How many ids occur, within one series, in more than one file."""
    keys = [pd.factorize(table.variables[key].values)[0] for key in (*series, name)]
    rows = pd.DataFrame(dict(enumerate([*keys, file])))[keys[-1] >= 0].drop_duplicates().iloc[:, :-1]
    return len(rows[rows.duplicated()].drop_duplicates())
