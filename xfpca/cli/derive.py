"""``xfpca derive``: a mixed layer, a tropopause or the level of a value, from measured profiles or from a fit."""

from collections.abc import Sequence
from typing import Any

import click
import xarray as xr

from xfpca.cli import flags, variables
from xfpca.cli.inputs import OF_POINTS, OPENING, ROLES, measurements
from xfpca.cli.request import PLACING, Destination, open_request
from xfpca.errors import ArgumentError
from xfpca.layouts import Selection
from xfpca.layouts.levelless import read_any
from xfpca.readers import netcdf, zarr_store
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results import portable
from xfpca.results.storage import is_fit

# The flags that apply to measured profiles. The others need a fit.
OF_DATA = {"output", "plot", "vertical", "no_series", *OPENING, *OF_POINTS, *ROLES, *flags.THRESHOLDS}


@click.command(short_help="Write mixed layers, tropopauses or levels of a value, from data or a fit.")
@click.argument("quantity")
@click.argument("files", metavar="FIT|FILE...", nargs=-1, required=True)
@flags.of_thresholds
@flags.of_draws
@flags.of_levels
@flags.of_request
def derive(quantity: str, files: Sequence[str], **typed: Any) -> None:
    """Write one number for each profile. QUANTITY is mixed_layer_depth, tropopause or level_of=VALUE.

    From measured profiles, each number comes from that profile's own points, and 'xfpca fit' can map the output.

    From a saved fit, it comes from draws, with a standard error and a 95% interval. The flags that say where and when
    are then those of 'xfpca reconstruct'.

    \b
    xfpca derive tropopause soundings.txt -o tropopause.csv
    xfpca derive level_of=20 fit.nc --region 50 100 -20 20 --time 2023-03-15 --plot d20.png
    """
    wanted, thresholds = variables.quantity(quantity), flags.given({name: typed.pop(name) for name in flags.THRESHOLDS})
    if not _is_fit(files[0]):
        _from_data(quantity, files, flags.given(typed) | thresholds)
        return
    draws = flags.given({name: typed.pop(name) for name in ("n", "seed")})
    with open_request(files[0], files[1:], typed) as request:
        keywords = request.keywords | thresholds | draws
        if isinstance(keywords.get("level"), xr.DataArray):  # one level for each row of a track is no column
            del keywords["level"]
        request.write(request.fit.fpca.derive(wanted, **keywords))


def _is_fit(pattern: str) -> bool:
    path = files_named(pattern)[0]
    if not (netcdf.recognises(path) if path.is_file() else zarr_store.recognises(path)):
        return False
    with open_profiles(path) as ds:
        return is_fit(ds)


def _from_data(quantity: str, files: Sequence[str], given: dict[str, Any]) -> None:
    """Write a table with a row for each measured profile: its labels, its time, its position and the quantity."""
    if unused := given.keys() - OF_DATA:
        flag = "-n" if min(unused) == "n" else f"--{min(unused).replace('_', '-')}"
        raise ArgumentError(f"{flag} needs a fit, and {files[0]} holds measured profiles. Run 'xfpca fit' on them.")
    paths = files_named(files)
    destination = Destination.checked(given, paths)
    given |= {name: ",".join(given[name]) for name in (*PLACING, "level") if name in given}
    if "vertical" in given:
        given["level"] = given.pop("vertical")
    with measurements(paths, given | {"derive": quantity}) as (ds, keywords):
        values = ds[keywords["variable"]]
        is_table = len(ds.data_vars) == 1
        labels = values.coords.variables if is_table else read_any(ds, Selection(**keywords)).labels
        coords = {
            portable.label_name(str(name)): portable.label("profile", x.values, x.attrs) for name, x in labels.items()
        }
        table = xr.Dataset({values.name: ("profile", values.values.ravel(), values.attrs)}, coords)
    destination.write(table, "")
