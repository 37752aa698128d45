"""Find a station's trend in temperature, allowing for ENSO, the QBO and a change of instrument.

The soundings are simulated. Writes the fit to trend.nc, and its effects to trend.png.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import xfpca  # noqa: F401  (registers the accessor)


def simulated() -> xr.Dataset:
    """Monthly for 25 years. The ground warms by 0.02 K a year, and from 2012 a new sonde reads up to 1 K colder."""
    random = np.random.default_rng(0)
    time = pd.date_range("2000-01-01", periods=300, freq="MS")
    years, height = xr.DataArray(np.arange(300) / 12, {"time": time}), np.linspace(0, 30, 16)
    km = xr.DataArray(height, {"altitude": ("altitude", height, {"units": "km"})})
    enso, qbo = np.sin(2 * np.pi * years / 4.3), 20 * np.sin(2 * np.pi * years / 2.3)
    weather = sum(years.copy(data=random.normal(0, 0.3, 300)) * np.cos(k * km / 10) for k in range(3))
    temperature = (
        weather
        + 0.02 * years * (1 - km / 15)
        + 0.4 * enso * np.cos(km / 8)
        + 0.04 * qbo * np.exp(-(((km - 24) / 6) ** 2))
        - (years >= 12) * km / 30
        + (288 - 70 * np.tanh(km / 9))
    )
    temperature += random.normal(0, 0.2, temperature.shape)
    units = {"temperature": (temperature, "K"), "enso": (enso, "1"), "qbo": (qbo, "m s-1")}
    return xr.Dataset({name: data.assign_attrs(units=unit) for name, (data, unit) in units.items()})


def main() -> None:
    fit = simulated().fpca.fit("temperature", trend=True, covariates=["enso", "qbo"], steps=["2012-01-01"])
    print(fit.fpca.summary())
    fit.to_netcdf("trend.nc")

    trend, *_ = fit.fpca.plot.effects()
    trend.figure.suptitle("Simulated soundings: effects, with 95% intervals")
    trend.figure.savefig("trend.png", dpi=90)
    print("Wrote trend.png and trend.nc.")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
