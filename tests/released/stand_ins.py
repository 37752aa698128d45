"""Simulated files under the names that the released programs open."""

import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

import xfpca


def soundings():
    ds = xfpca.simulate(80, points=10, truth=False)
    pressure = ("obs", 1000 * np.exp(-ds.altitude.values / 7.6), {"units": "hPa", "standard_name": "air_pressure"})
    temperature = ("obs", 15 - ds.counts.values / 10, {"units": "degC"})
    return ds.drop_vars(["altitude", "counts"]).assign_coords(pressure=pressure).assign(temperature=temperature)


def write_igra2(name, days_apart=5):
    ds, lines = soundings(), []
    for k, rows in enumerate(np.arange(ds.sizes["obs"]).reshape(-1, 10)):
        date = str(np.datetime64("2020-01-01") + days_apart * k).replace("-", " ")
        lines.append(f"#ZZM00000001 {date} 00 9999   10 ncdc-gts ncdc-gts  451234  -751234")
        for pressure, temperature in zip(ds.pressure.values[rows], ds.temperature.values[rows], strict=True):
            lines.append(f"20 -9999 {100 * pressure:6.0f} -9999 {10 * temperature:5.0f} -9999 -9999 -9999 -9999")
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("station.txt", "\n".join(lines) + "\n")


def write_float(name):
    number = int(Path(name).name.partition("_")[0])
    ds, dims = xfpca.simulate(60, points=8, truth=False, seed=number), ("N_PROF", "N_LEVELS")
    altitude, counts = (ds[key].values.reshape(60, 8) for key in ("altitude", "counts"))
    salinity = 35 + counts / 900 + np.random.default_rng(0).normal(0, 0.01, counts.shape)
    variables = {
        "PRES": (dims, 50 * altitude, {"units": "decibar", "axis": "Z"}),
        "JULD": ("N_PROF", ds.time.values),
        "PLATFORM_NUMBER": ("N_PROF", np.full(60, str(number))),
        "LATITUDE": ("N_PROF", np.linspace(-12, -9, 60) + number % 2),
        "LONGITUDE": ("N_PROF", np.linspace(70, 72, 60)),
    }
    for key, values, units in (("TEMP", 25 - counts / 40, "degree_Celsius"), ("PSAL", salinity, "psu")):
        for suffix in ("", "_ADJUSTED"):
            variables[key + suffix] = dims, values, {"units": units}
            variables[f"{key}{suffix}_QC"] = dims, np.ones(values.shape, np.int8)
    xr.Dataset(variables).to_netcdf(name)


def write_floats(pattern):
    Path(pattern).parent.mkdir()
    for name in ("1_prof", "2_prof"):
        write_float(pattern.replace("*", name))


def write_launches(pattern):
    Path(pattern).parent.mkdir()
    ds = xfpca.simulate(20, points=30, truth=False)
    for k, start in enumerate(ds.time.values):
        launch = ds.isel(obs=slice(30 * k, 30 * k + 30))
        variables = {"alt": ("time", launch.altitude.values), "tdry": ("time", 15 - launch.counts.values / 10)}
        times = start + np.arange(30) * np.timedelta64(1, "m")
        xr.Dataset(variables, {"time": times}).to_netcdf(pattern.replace("*", f"{k:02}"))


WRITERS = {
    "soundings.nc": lambda name: soundings().to_netcdf(name),
    "USM00072403-data.txt.zip": write_igra2,
    "5900446_prof.nc": write_float,
    "4901079_prof.nc": write_float,
    "floats/*.nc": write_floats,
    "launches/*.cdf": write_launches,
}


def write_those_in(text):
    """Write, in the current folder, each file whose name the text holds."""
    for name, write in WRITERS.items():
        if name in text:
            write(name)
