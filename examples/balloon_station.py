"""Fit a balloon station's record with its seasons, and estimate a profile between two launches.

With no files, the record is simulated. For a year or more of radiosondes or ozonesondes:

    python balloon_station.py USM00072403-data.txt.zip -v temperature --scale log --domain 10 1000 --level 500
    python balloon_station.py davis/*.csv -v O3PartialPressure --scale log --domain 10 900 --level 50

NOAA publishes a file for each station of the Integrated Global Radiosonde Archive at
https://www.ncei.noaa.gov/data/integrated-global-radiosonde-archive/access/data-por/
The World Ozone and Ultraviolet Radiation Data Centre publishes ozonesondes at https://woudc.org/

Writes balloon.nc and balloon.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import xfpca


def simulated_station() -> xr.Dataset:
    """About two years of daily flights with a Geiger counter, and a yearly cycle that grows with height."""
    ds = xfpca.simulate(730, truth=False)
    day = np.repeat(ds.time.dt.dayofyear.values, ds.row_size.values)
    ds.counts.values += 5 * ds.altitude.values * np.cos(2 * np.pi * day / 365.25)
    return ds


def draw(fit: xr.Dataset, variable: str, level: float | None) -> Figure:
    """The whole record, one level through the seasons, and a profile halfway between two launches."""
    (vertical,) = fit.mean_profile.dims
    label = f"{variable} [{fit.mean_profile.attrs.get('units', '')}]"
    level = float(fit[vertical].median()) if level is None else level
    launches = np.unique(fit.time.dropna("profile"))
    before, after = launches[len(launches) // 2 - 1 :][:2]
    when = before + (after - before) / 2

    figure, axes = plt.subplot_mosaic("ac;bc", figsize=(10, 6), width_ratios=[5, 2], layout="constrained")
    axes["c"].sharey(axes["a"])  # before the section sets the vertical scale of both
    fit.fpca.plot.section(ax=axes["a"], cbar_kwargs={"label": label, "pad": 0.02})
    axes["a"].set(title="(a) Each launch, less the mean profile", xlabel="")

    flown = fit.fpca.reconstruct(level=level).estimate
    days = np.arange(launches[0], launches[-1], np.timedelta64(1, "D"))
    seasons = fit.fpca.reconstruct(level=level, time=days, part="climatology").estimate
    axes["b"].plot(flown.time, flown, ".", markersize=4, label="Launches")
    seasons.plot(ax=axes["b"], color="black", label="Usual for the season")
    axes["b"].sharex(axes["a"])
    axes["b"].set(title=f"(b) At {level:.3g} {fit[vertical].attrs.get('units', '')}", xlabel="", ylabel=label)

    between = fit.fpca.reconstruct(time=when)
    usual = fit.fpca.reconstruct(time=when, part="climatology")
    margin = 1.96 * between.standard_error
    between.estimate.plot(y=vertical, ax=axes["c"], label="Estimate")
    axes["c"].fill_betweenx(
        between[vertical], between.estimate - margin, between.estimate + margin, alpha=0.25, label="95% interval"
    )
    usual.estimate.plot(y=vertical, ax=axes["c"], color="black")
    axes["c"].set(title=f"(c) Between launches\n{np.datetime_as_string(when, 'm').replace('T', ' ')}", xlabel=label)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", help="the files of one station")
    parser.add_argument("-v", "--variable", default="temperature", help="the variable in the files (%(default)s)")
    parser.add_argument("--scale", default="linear", choices=["linear", "sqrt", "log"], help="log suits pressure")
    parser.add_argument("--domain", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of levels to fit")
    parser.add_argument("--level", type=float, help="the level to follow through the seasons")
    args = parser.parse_args()

    ds, variable = (xfpca.open_profiles(args.files), args.variable) if args.files else (simulated_station(), "counts")
    # With the seasons in the mean, the modes describe the weather.
    fit = ds.fpca.fit(variable, scale=args.scale, domain=args.domain, harmonics=2)
    print(fit.fpca.summary())

    fit.to_netcdf("balloon.nc")
    figure = draw(fit, variable, args.level)
    if not args.files:
        figure.suptitle("A simulated station")
    figure.savefig("balloon.png", dpi=90)
    print("\nWrote balloon.nc and balloon.png.")


if __name__ == "__main__":
    main()
