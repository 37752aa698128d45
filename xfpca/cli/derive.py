"""``xfpca derive``: a mixed layer, a tropopause or the level of a value, from measured profiles or from a fit."""

from collections.abc import Sequence
from typing import Any

import click
import xarray as xr

from xfpca.cli import flags, variables
from xfpca.cli.inputs import measurements
from xfpca.cli.request import PLACING, deliver, open_request, outputs
from xfpca.errors import ArgumentError
from xfpca.readers import netcdf, zarr_store
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results.storage import is_fit

ONLY_OF_FITS = {
    "data",
    "n",
    "seed",
    "spacing",
    "track",
    "points",
    "over",
    "period",
    "stable",
    "modes",
    "covariates",
    "error",
    "by_variable",
}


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
        _from_data(files, flags.given(typed) | thresholds | {"derive": quantity})
        return
    draws = flags.given({name: typed.pop(name) for name in ("n", "seed")})
    with open_request(files[0], files[1:], typed) as request:
        keywords = request.keywords | thresholds | draws
        if isinstance(keywords.get("level"), xr.DataArray):  # a track's, whereas whole columns are needed
            del keywords["level"]
        request.write(request.fit.fpca.derive(wanted, **keywords))


def _is_fit(pattern: str) -> bool:
    path = files_named(pattern)[0]
    if not (netcdf.recognises(path) if path.is_file() else zarr_store.recognises(path)):
        return False
    with open_profiles(path) as ds:
        return is_fit(ds)


def _from_data(files: Sequence[str], given: dict[str, Any]) -> None:
    if unused := given.keys() & ONLY_OF_FITS:
        flag = "-n" if min(unused) == "n" else f"--{min(unused).replace('_', '-')}"
        raise ArgumentError(
            f"{flag} needs a fit, and {files[0]} holds measured profiles. Give 'xfpca fit' those first."
        )
    paths = files_named(files)
    saved, picture = outputs(given.pop("output", None), given.pop("plot", None), paths)
    given |= {name: ",".join(given[name]) for name in (*PLACING, "level") if name in given}
    if "vertical" in given:
        given["level"] = given.pop("vertical")
    with measurements(paths, given) as (ds, _):
        result = ds.compute()
    deliver(result, "", saved, picture, result)
