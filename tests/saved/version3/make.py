"""How the files here were made. They are frozen: a later release must open them as they are, so do not run it again.

Each case has the fit, a few simulated profiles that are new to it, and the answers of the release that made the fit.
The test takes ``answers`` from here, so its calls are frozen too.
"""

import json
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import xfpca  # noqa: F401 (registers the accessor)

HERE = Path(__file__).parent
LEVELS, LAYER = [20.0, 113.0, 400.0, 900.0], (50.0, 600.0)
START, DRAWS, NEW = np.datetime64("2020-01-01", "s"), 400, 4
# Off India: the open sea, the land, and the Laccadive Sea.
PLACES = {"latitude": [5.3, 11.0], "longitude": [74.4, 77.6], "time": "2020-01-20"}
TIMES = ["2020-01-10T12:00", "2022-03-25", "2030-01-01"]


def sea_level(latitude, longitude):
    return np.sin(latitude / 1.5) * np.cos(longitude / 2)


def satellite():
    grid = xr.Coordinates({"latitude": np.arange(-10.0, 16.0), "longitude": np.arange(62.0, 94.0)}).to_dataset()
    return grid.assign(sea_level=sea_level(grid.latitude, grid.longitude).assign_attrs(units="m"))


def enso():
    months = pd.date_range("2019-01-01", "2031-01-01", freq="MS")
    return xr.DataArray(np.sin(np.arange(len(months)) / 3), {"time": months}, name="enso")


def casts(seed, scores, day, points=8, noise=0.05, **labels):
    """Temperatures with three smooth modes, at random depths."""
    rng, n = np.random.default_rng(seed), len(day)
    depth = np.sort(rng.uniform(0, 1000, (n, points)), axis=1)
    modes = sum(0.8 / (1 + k) * scores[:, [k]] * np.cos(k * np.pi * depth / 1000) for k in range(3))
    value = 4 + 20 * np.exp(-depth / 400) + modes + noise * rng.normal(size=depth.shape)
    coords = {name: ("profile", values) for name, values in labels.items()} | {
        "depth": (("profile", "point"), depth, {"units": "m", "positive": "down"}),
        "time": ("profile", START + (86_400 * day).astype("timedelta64[s]")),
        "profile": ("profile", 10_000 * seed + np.arange(n), {"cf_role": "profile_id"}),
    }
    attrs = {"units": "degC", "long_name": "simulated temperature", "standard_name": "sea_water_temperature"}
    return xr.Dataset({"temperature": (("profile", "point"), value, attrs)}, coords)


def fleet(n, seed):
    """South of India, with eddies that a satellite sees, known errors, and one number for each profile."""
    rng = np.random.default_rng(seed)
    north, east, day = rng.uniform(-8, 5.5, n), rng.uniform(65, 90, n), rng.uniform(0, 40, n)
    waves = [sea_level(north, east), np.sin(east / 1.3 + day / 9), np.cos(north + east / 3 - day / 6)]
    scores = 1.4 * np.column_stack(waves) + 0.3 * rng.normal(size=(n, 3))
    error = rng.choice([0.03, 0.2], (n, 1))
    ds = casts(seed, scores, day, noise=error, latitude=north, longitude=east)
    mld = np.exp(3.5 + 0.3 * scores[:, 0] + 0.1 * rng.normal(size=n))
    return ds.assign(error=("profile", error[:, 0], {"units": "K"}), mld=("profile", mld, {"units": "m"}))


def station(n, seed):
    """Four years with a trend, an index, two kinds of instrument, and a step at the start of 2022."""
    rng = np.random.default_rng(seed)
    day, kind = np.sort(rng.uniform(0, 1460, n)), np.resize(["old", "new", "new"], n)
    scores = rng.normal(size=(n, 3)) + np.sin(day[:, None] / [9, 14, 5])
    scores[:, 0] += day / 1500 + np.sin((day / 30.44 + 12) / 3) + (kind == "new") - 1.5 * (day > 731)
    ds = casts(seed, scores, day)
    index = enso().interp(time=ds.time).values
    return ds.assign(enso=("profile", index), instrument=("profile", kind.astype(object)))


def rough(n, seed):
    """Dense, with a mixed layer, and with internal waves that displace the thermocline below it."""
    rng = np.random.default_rng(seed)
    ds = casts(seed, np.zeros((n, 3)), np.arange(n) * 1.0, points=90)
    depth, base = ds.depth.values, rng.uniform(100, 300, (n, 1))
    heave = 5 * np.sin(rng.uniform(0.02, 0.2, (8, n, 1)) * depth + rng.uniform(0, 7, (8, n, 1))).sum(axis=0)
    value = rng.normal(6, 1, (n, 1)) + 18 * np.exp(-np.maximum(depth + heave - base, 0) / 150)
    return ds.assign(temperature=ds.temperature.copy(data=value + rng.normal(0, 0.003, depth.shape)))


CASES = {
    "regions": (fleet, 1100, "temperature", {"space": True, "sea_floor": True, "covariates": satellite()}),
    "updated": (fleet, 150, ["temperature", "mld"], {"space": True, "values": {"mld": "log"}}),
    "layer": (fleet, 150, "mld", {"space": True, "values": "log"}),
    "steps": (
        station,
        300,
        "temperature",
        {"trend": True, "covariates": ["enso", "instrument"], "steps": ["2022-01-01"]},
    ),
    "rough": (rough, 40, "temperature", {"correlation": "none"}),
}
UPDATED = ("regions", "updated", "steps")


def wheres(name, new):
    """Each way in which this fit can be asked for profiles."""
    return {"fitted": {}, "new": {"ds": new}} | {
        "regions": {"map": PLACES, "informed": PLACES | {"covariates": satellite()}},
        "updated": {"map": PLACES},
        "layer": {"map": PLACES},
        "steps": {"times": {"time": TIMES}, "informed": {"time": TIMES, "covariates": enso()}},
    }.get(name, {})


def answers(name, fit, new):
    """By ``call.where.variable``. Those whose call is "drawn" rest on random numbers."""
    results, given = {}, {"covariates": satellite()} if name == "regions" else {}
    for where, keywords in wheres(name, new).items():
        some = fit if keywords else fit.isel(profile=slice(NEW))
        keywords = keywords | given if where == "new" else keywords
        results[f"reconstruct.{where}"] = some.fpca.reconstruct(**keywords)
        linear = some.sel(variable="temperature") if name == "updated" else some
        if name != "layer":
            results[f"derivative.{where}"] = linear.fpca.reconstruct(derivative=1, **keywords)
            results[f"integrate.{where}"] = linear.fpca.integrate(LAYER, **keywords)
        if where == "map":
            results["mean.map"] = linear.fpca.reconstruct(over=["latitude", "longitude"], period="MS", **keywords)
    draws = linear.fpca.sample(DRAWS, seed=1, **keywords).compute()
    results[f"drawn.{where}"] = xr.Dataset({"estimate": draws.mean("draw"), "standard_error": draws.std("draw")})
    results["check.new"] = fit.fpca.check(new, **given)[["outlier_pvalue"]]
    results["update.new"] = fit.fpca.update(new, **given).isel(profile=slice(-NEW, None)).fpca.reconstruct()
    results = {call: result.compute() for call, result in results.items()}
    return {
        f"{call}.{key}": values.values.ravel()
        for call, result in results.items()
        for key, values in result.items()
        if values.dtype.kind == "f"
    }


def write(ds, path):
    ds.to_netcdf(path, encoding={name: {"zlib": True} for name in ds.data_vars if ds[name].size > 500})
    return xr.load_dataset(path)


def freeze(name, world, n, variable, model):
    model = model | ({} if name == "layer" else {"domain": (0, 1000), "grid": LEVELS})
    model = model | ({"error": "error"} if name == "regions" else {})
    with mock.patch("xfpca.correlation.space.tasks.SORTED_FROM", 1000):  # so that a small fit has a large one's state
        fit = world(n, 1).fpca.fit(variable, **model)
    if name in UPDATED:
        fit = fit.fpca.update(world(12, 3), **({"covariates": satellite()} if name == "regions" else {}))
    fit, new = write(fit, HERE / f"{name}.nc"), write(world(NEW, 2), HERE / f"{name}_new.nc")
    lines = [
        f'"{key}": {json.dumps([float(f"{x:.10g}") for x in values])}'
        for key, values in answers(name, fit, new).items()
    ]
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for name, case in CASES.items():
        freeze(name, *case)
