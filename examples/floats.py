"""What the ocean examples share: simulated floats, the command line, and the saving of a picture."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import xfpca

FILES = """files of profiles; without any, floats are simulated. The Argo programme publishes each float's profiles
as dac/<centre>/<float>/<float>_prof.nc at https://data-argo.ifremer.fr/"""


def simulated(n_profiles: int, error: float = 0.02, **keywords: Any) -> xr.Dataset:
    """Simulated dives to 1,000 dbar, under Argo's names.

    ``error`` is that of a reading of temperature, in degrees. The other keywords are those of ``xfpca.simulate``.
    """
    ds = xfpca.simulate(n_profiles, burst=0, **keywords)
    scores = (ds.true_scores / np.sqrt(ds.true_variance)).values
    warmth, mixing, thermocline, saltiness = np.repeat(scores, ds.row_size.values, axis=0).T
    pressure = 1000 * (ds.altitude.values / 35) ** 2  # like a real float, it reads most often near the surface

    below_mixed_layer = 8 * np.logaddexp(0, (pressure - 70 - 12 * mixing) / 8)
    upper_water = np.exp(-below_mixed_layer / (300 + 25 * thermocline))
    temperature = 4 + (21 + warmth) * upper_water
    salinity = 34.5 + (0.8 + 0.15 * warmth + 0.05 * saltiness) * upper_water
    noise = np.random.default_rng(0).standard_normal((2, pressure.size))

    dives = ds[["row_size"]].assign(
        TEMP=("obs", temperature + error * noise[0], {"long_name": "temperature", "units": "degC"}),
        PSAL=("obs", salinity + error / 4 * noise[1], {"long_name": "salinity", "units": "psu"}),
    )
    dives.coords["PRES"] = ("obs", pressure, {"long_name": "pressure", "units": "dbar", "axis": "Z"})
    return dives.assign_attrs(title="Simulated ocean floats")


def good_readings(ds: xr.Dataset, *variables: str) -> dict[str, Any]:
    """The keyword that keeps Argo's good and probably good readings, if the variables have Argo's flags."""
    return {"good_flags": (1, 2)} if all(f"{name}_QC" in ds for name in variables) else {}


def first_platform(fit: xr.Dataset) -> xr.Dataset:
    """Only the first float's profiles, since one line through several floats would mean nothing."""
    return fit.isel(profile=fit.series.values == fit.series.values[0]) if "series" in fit.coords else fit


def command_line(description: str, **variables: str) -> argparse.ArgumentParser:
    """A parser of files, with an option for the name of each variable."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", type=Path, nargs="*", help=FILES)
    for option, name in variables.items():
        parser.add_argument(f"--{option}", default=name, metavar="NAME", help=f"its name in the files (default {name})")
    return parser


def save(figure: Figure, name: str, files: list[Path]) -> None:
    """Write the picture, under a title that says where its data came from."""
    source = files[0].name if files else "Simulated floats"
    figure.suptitle(f"{source} and {len(files) - 1} more" if len(files) > 1 else source)
    figure.savefig(f"{name}.png", dpi=100)
    print(f"Wrote {name}.png and {name}.nc.")
