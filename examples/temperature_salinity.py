"""Fit temperature and salinity together, and estimate the salinity of dives that measured only temperature.

Every fifth dive has its salinity hidden from the fit, so that the answer can be compared with what was measured.
Writes the fit to temperature_salinity.nc, and the picture to temperature_salinity.png.
"""

from pathlib import Path

import floats
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfpca


def of_each_reading(dives: xr.Dataset, variable: str) -> xr.DataArray:
    """The number of the dive to which each reading belongs, in Argo's table or in ragged profiles."""
    dim = dives[variable].dims[0]
    if dives[variable].ndim == 2:
        return xr.DataArray(np.arange(dives.sizes[dim]), dims=dim)
    if "row_size" not in dives:
        raise SystemExit("To hide some dives, this example needs a row for each dive, or ragged profiles.")
    return xr.DataArray(np.repeat(np.arange(dives.row_size.size), dives.row_size.values), dims=dim)


def main(files: list[Path], temperature: str, salinity: str) -> None:
    with xfpca.open_profiles(files) if files else floats.simulated(100, points=20, timescale=1) as dives:
        # The square root gives the upper ocean more of the axis.
        keywords = {"scale": "sqrt", **floats.good_readings(dives, temperature, salinity)}
        hidden = of_each_reading(dives, salinity) % 5 == 2
        fit = dives.fpca.fit([temperature, salinity], where={salinity: ~hidden}, **keywords).compute()
        print(fit.fpca.summary())
        fit.to_netcdf("temperature_salinity.nc")

        # The fit never saw these dives' salinity. Given all the readings, it shows what that really was.
        salt = fit.sel(variable=salinity)
        level = fit.attrs["level"]
        estimated = salt.fpca.reconstruct().compute()
        measured = salt.fpca.reconstruct(dives).estimate.compute()

    figure, axes = plt.subplots(1, 3, figsize=(10, 4.4), sharex=True, sharey=True, layout="constrained")
    candidates = np.arange(2, fit.sizes["profile"], 5)
    for ax, index in zip(axes, np.quantile(candidates, [0.2, 0.5, 0.8], method="nearest"), strict=True):
        one, y = estimated.isel(profile=index), estimated[level]
        margin = 1.96 * one.standard_error
        ax.fill_betweenx(y, one.estimate - margin, one.estimate + margin, alpha=0.25, lw=0, label="95% interval")
        ax.plot(one.estimate, y, label="without its salinity")
        ax.plot(measured.isel(profile=index), y, "k", lw=1, label="with its salinity")
        ax.plot(salt.mean_profile, y, ":", color="0.4", label="mean of all dives")
        ax.set(title=f"Dive {index}", xlabel=f"Salinity ({one.estimate.attrs.get('units', 'no units')})")
    axes[0].set(ylabel=f"{level} ({y.attrs.get('units', 'no units')})", ylim=(y.max(), 0))
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=4)
    floats.save(figure, "temperature_salinity", files)


if __name__ == "__main__":
    main(**vars(floats.command_line(__doc__, temperature="TEMP", salinity="PSAL").parse_args()))
