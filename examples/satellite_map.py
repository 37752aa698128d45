"""Map temperature from a few floats, with and without a satellite's sea level, which sees the eddies between them.

The floats and the sea level are simulated. Writes the fit to satellite_map.nc, and the maps to satellite_map.png.
"""

import argparse

import floats
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr


def simulated() -> tuple[xr.Dataset, xr.DataArray]:
    """The thermocline is up to 2 degrees warmer where eddies raise the sea by 0.3 m."""
    random = np.random.default_rng(0)
    grid = xr.Dataset(coords={"latitude": np.linspace(30, 40, 41), "longitude": np.linspace(-60, -48, 49)})
    sea_level = 0.3 * np.sin(1.6 * grid.latitude + np.sin(grid.longitude)) * np.cos(1.3 * grid.longitude)
    dives = floats.simulated(120, points=15).drop_vars("time")
    dives.coords["latitude"] = ("profile", random.uniform(30, 40, 120))
    dives.coords["longitude"] = ("profile", random.uniform(-60, -48, 120))
    above = np.repeat(sea_level.interp(latitude=dives.latitude, longitude=dives.longitude).values, dives.row_size)
    dives["TEMP"].values += above / 0.15 * np.exp(-(((dives.PRES.values - 300) / 250) ** 2))
    return dives, sea_level.rename("sea_level").assign_attrs(units="m")


def main() -> None:
    dives, sea_level = simulated()
    plain = dives.fpca.fit("TEMP", space=True, scale="sqrt")
    fit = dives.fpca.fit("TEMP", space=True, scale="sqrt", covariates=sea_level)
    print(fit.fpca.summary())
    fit.to_netcdf("satellite_map.nc")

    figure, (above, below) = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    view = {"level": 300, "latitude": (30, 40), "longitude": (-60, -48)}
    estimate, error = fit.fpca.plot.map(**view, covariates=sea_level, ax=below)
    plain_estimate, plain_error = plain.fpca.plot.map(**view, ax=above)
    plain_estimate.set_clim(estimate.get_clim())
    error.set_clim(plain_error.get_clim())
    above[0].set_title("At 300 dbar, from the floats alone", fontsize="medium")
    below[0].set_title("At 300 dbar, with the sea level", fontsize="medium")
    floats.save(figure, "satellite_map", [])


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
