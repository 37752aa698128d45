"""Give the density under a float and the depth of its mixed layer, with errors, from joint draws.

It needs gsw, the TEOS-10 toolbox. The files must have positions, pressures in dbar, in-situ temperatures in degrees
Celsius, and practical salinities. Writes the first float's results to density.nc and density.png.
"""

from pathlib import Path

import floats
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.dates import ConciseDateFormatter

import xfpca

try:
    import gsw
except ImportError:
    raise SystemExit("This example needs gsw, which is not installed. Install it with: pip install gsw") from None

LEVELS = np.arange(10.0, 301, 2)  # dbar
BOTTOM = 500  # dbar; deeper readings say little about those levels
DRAWS = 200


def potential_density(temperature: xr.DataArray, salinity: xr.DataArray, level: str) -> xr.DataArray:
    """In kg/m3, less 1,000."""
    pressure = temperature[level]
    absolute = gsw.SA_from_SP(salinity, pressure, temperature.cf["longitude"], temperature.cf["latitude"])
    return gsw.sigma0(absolute, gsw.CT_from_t(absolute, temperature, pressure))


def main(files: list[Path], temperature: str, salinity: str, step: float) -> None:
    names = [temperature, salinity]
    with xfpca.open_profiles(files) if files else floats.simulated(60, error=0.1, points=16, length_scale=300) as dives:
        fit = dives.fpca.fit(names, scale="sqrt", domain=(0, BOTTOM), **floats.good_readings(dives, *names))
        level = fit.attrs["level"]
        draws = fit.fpca.sample(DRAWS, dives, level=LEVELS, seed=0, where=dives[level] <= BOTTOM)
        layer = fit.fpca.derive("mixed_layer_depth", dives, by="density", threshold=step, where=dives[level] <= BOTTOM)
        draws, layer = (floats.first_platform(answer).compute().sortby("time") for answer in (draws, layer))

    # Each draw is a plausible ocean. Compute from each what you want, and only then take the spread.
    density = potential_density(*(draws.sel(variable=name, drop=True) for name in names), level)
    results = density.quantile([0.025, 0.5, 0.975], "draw", skipna=False).to_dataset(name="density")
    results = results.assign(mixed_layer=layer.estimate, lower=layer.lower, upper=layer.upper)
    results.density.attrs = {"long_name": "potential density anomaly", "units": "kg m-3"}
    results.to_netcdf("density.nc")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), width_ratios=(1, 2), layout="constrained")
    low, median, high = results.density.isel(profile=results.sizes["profile"] // 2).transpose("quantile", level)
    left.fill_betweenx(LEVELS, low, high, alpha=0.25, lw=0, label="95% interval")
    left.plot(median, LEVELS, lw=1, label="median")
    left.set(title="One dive", xlabel="Potential density less 1,000 (kg/m³)", ylabel="Pressure (dbar)", ylim=(300, 0))
    left.legend(frameon=False)

    right.vlines(results.time.values, results.lower, high := results.upper, lw=1)
    right.plot(results.time.values, results.mixed_layer, "o", ms=3)
    right.set(title="The mixed layer of each dive", ylabel="Pressure at its base (dbar)", ylim=(1.1 * high.max(), 0))
    right.xaxis.set_major_formatter(ConciseDateFormatter(right.xaxis.get_major_locator()))
    floats.save(figure, "density", files)


if __name__ == "__main__":
    parser = floats.command_line(__doc__, temperature="TEMP", salinity="PSAL")
    parser.add_argument("--step", type=float, default=0.125, help="the kg/m3 that end the mixed layer (default 0.125)")
    main(**vars(parser.parse_args()))
