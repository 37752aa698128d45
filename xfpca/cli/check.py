"""``xfpca check``: a table of the odd profiles in new files, and of their odd points."""

from collections.abc import Iterator, Mapping
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from xfpca.cli import flags, terminal
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements, one_fit, open_fit
from xfpca.cli.outputs import CSV, Output
from xfpca.cli.table import write_rows
from xfpca.errors import DataError
from xfpca.pipeline import check as pipeline
from xfpca.readers.dispatch import files_named

ODD = 3  # the exit status; 1 is an error's, and 2 a usage error's
POINTS_SHOWN = 5  # of each profile
NAMING = ("profile", "profile_id", "series", "time", "time_label")  # the labels that the terminal shows


@click.command(short_help="Find odd profiles and odd points in new files.")
@click.argument("saved", metavar="FIT")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="PATH", help="Also write the odd profiles and all their odd points: .csv.")
@click.option("--threshold", metavar="P", type=float, default=0.001, help="Odd below this p-value. By default 0.001.")
@click.option("--anomaly", metavar="NUMBER", type=float, default=4.0, help="List points from this size. By default 4.")
@flags.of_reading
@flags.of_files
def check(
    saved: str, files: tuple[str, ...], output: str | None, threshold: float, anomaly: float, **typed: Any
) -> int:
    """Compare the profiles in files with what the fitted ones near in time and place predict.

    Each odd profile is listed with its odd points, or else with its worst one. The exit status is 3 if any profile is
    odd, and 0 if none is. The files are read as in 'xfpca update'.

    \b
    xfpca check fit.nc today.nc && xfpca update fit.nc today.nc
    xfpca check basin.zarr today/*.nc --threshold 0.01 -o odd.csv
    """
    if not 0 < threshold <= 1:
        raise click.UsageError(f"--threshold is a p-value, above 0 and at most 1, and not {threshold:g}.")
    if not anomaly >= 0:
        raise click.UsageError(f"--anomaly is a number of standard errors, from 0 up, and not {anomaly:g}.")
    path, inputs = one_fit(saved), files_named(files)
    target = (
        None if output is None else Output.checked("-o", output, CSV, [path, *inputs, *files_of(typed["covariates"])])
    )
    with open_fit(path) as fit, measurements(inputs, typed, for_fit=True) as (ds, keywords):
        result, points = pipeline.check(fit, ds, keywords.pop("variable", None), keywords)
    pvalues = result["outlier_pvalue"]
    if not (checked := int(pvalues.count())):
        raise DataError("No profile has a usable point, so nothing was checked. See what 'xfpca info' finds.")
    table = _odd_points(pvalues, points, threshold, anomaly)
    if target:
        with target.atomic() as temporary:
            write_rows(table, temporary)
    odd = table.index.nunique()
    lines = [*_lines(table), ""] if odd else []
    lines.append(f"Profiles checked: {checked:,}; odd at p < {threshold:g}: {odd:,}")
    lines[-1] += f"; without usable points: {pvalues.size - checked:,}" * (checked < pvalues.size)
    terminal.say("\n".join(lines + [f"Wrote {output}"] * bool(target)))
    return ODD if odd else 0


def _odd_points(
    pvalues: xr.DataArray, points: Mapping[str, pd.DataFrame], threshold: float, anomaly: float
) -> pd.DataFrame:
    """The odd points of the odd profiles. The index is the profile's row, and its worst point comes first."""
    table = pd.concat([rows.assign(variable=name) for name, rows in points.items() if len(rows)], ignore_index=True)
    table = table[pvalues.values[table["row"]] < threshold]
    table = table.iloc[np.lexsort((-abs(table["value"] - table["expected"]), -abs(table["anomaly"]), table["row"]))]
    table = table[(abs(table["anomaly"]) >= anomaly) | ~table["row"].duplicated()].set_index("row")
    rows, names = table.index.to_numpy(), ["variable", *pipeline.COLUMNS[1:]]
    labels = {name: x.values[rows] for name, x in pvalues.coords.items() if x.dims == pvalues.dims}
    labels = {f"{name}_label" if name in names else name: x for name, x in labels.items()}
    columns = {"profile": rows} | labels | {"outlier_pvalue": pvalues.values[rows]}
    return pd.DataFrame(columns | {name: table[name].to_numpy() for name in names}, rows)


def _lines(table: pd.DataFrame) -> Iterator[str]:
    """The table for the terminal: each odd profile, with its oddest points under it."""
    naming = [name for name in NAMING if name in table]
    rows = [[*naming, "p-value", "odd points", "variable", "level", "value", "expected", "anomaly"]]
    for _, points in table.groupby(level=0):
        start = [
            *(str(points[name].iloc[0]) for name in naming),
            f"{points['outlier_pvalue'].iloc[0]:.1e}",
            f"{len(points):,}",
        ]
        for name, *numbers, anomaly in points.iloc[:POINTS_SHOWN, -5:].itertuples(index=False):
            rows.append([*start, name, *("" if np.isnan(x) else f"{x:.5g}" for x in numbers), f"{anomaly:+.1f}"])
            start = [""] * len(start)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.rjust, row, widths)) for row in rows)
