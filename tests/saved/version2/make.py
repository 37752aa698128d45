"""How the files here were made. They are frozen: a later release must open them as they are, so do not run it again.

Each case has the fit, a few simulated profiles that are new to it, and the answers of the release that made the fit.
The test takes ``answers`` from here, so its calls are frozen too.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import xfpca

HERE = Path(__file__).parent
LEVELS, LAYER = [2.0, 11.3, 20.0, 33.0], (5.0, 25.0)
TIMES = ["2020-01-10T12:00", "2020-01-25", "2030-01-01"]
BOTTLES = np.array([0.0, 1.0, 2.0, 3.5, 6.0, 10.0, 20.0, 35.0])
DRAWS, NEW = 1000, 4


def table(n, seed, **world):
    """Simulated flights, with a row for each reading."""
    ds = xfpca.simulate(n, seed=seed, truth=False, **world)
    owner = np.repeat(np.arange(n), ds.row_size)
    columns = {
        "counts": (ds.counts.values, {"units": "min-1", "long_name": "simulated count rate"}),
        "altitude": (ds.altitude.values, {"units": "km"}),
        "flight": (owner + 1000 * seed, {"cf_role": "profile_id"}),
    } | {name: (ds[name].values[owner], {}) for name in ("time", "station", "latitude", "longitude") if name in ds}
    return xr.Dataset({name: ("row", *column) for name, column in columns.items()})


def rough(n, seed):
    """Dense and rough, with one spike, and one flight that is grossly wrong."""
    ds = table(n, seed, points=100, fine=20.0, noise=3.0)
    ds["counts"][40] += 900
    ds["counts"][200:300] += 20_000
    return ds


def seasonal(n, seed):
    """Two stations, launches nine days apart, a trend, a season, a cycle of 100 days, and one flight with no time."""
    ds = table(n, seed, n_series=2, timescale=[8.0, 2.0, 4.0, 1.0], nugget=0.1)
    day = (9 * (ds.time.values - np.datetime64("2020-01-01")) / np.timedelta64(1, "D")).round(2)
    ds["counts"] += 0.03 * day + ds.altitude.values * np.cos(2 * np.pi * day / 365.25) + 15 * np.sin(np.pi * day / 50)
    time = np.datetime64("2020-01-01", "s") + (86_400 * day).astype("timedelta64[s]")
    return ds.assign(time=("row", np.where(ds.flight % 1000 == 3, np.datetime64("NaT"), time)))


def fleet(n, seed):
    return table(n, seed, n_series=max(n // 15, 2), length_scale=600.0, timescale=20.0, region=(-30, -20, 60, 70))


def joint(n, seed):
    """A linear variable, a positive one, and an angle that passes through north."""
    ds, rng = table(n, seed, points=14, burst=0.0), np.random.default_rng(seed)
    counts, own = ds.counts.values, rng.normal(size=n)[ds.flight % 1000]
    ozone = np.exp(counts / 300 + 0.2 * own + rng.normal(0, 0.05, len(own)))
    wind = (counts / 6 - 60 + 10 * own + rng.normal(0, 3, len(own))) % 360
    return ds.assign(ozone=("row", ozone, {"units": "mPa"}), wind=("row", wind, {"units": "degree"}))


def bottles(n, seed):
    """Positive values at a few uneven levels that all casts share, with no times."""
    rng, owner, level = np.random.default_rng(seed), np.repeat(np.arange(n), len(BOTTLES)), np.tile(BOTTLES, n)
    a, b = rng.normal(size=(2, n))[:, owner]
    value = np.exp(1 - level / 15 + 0.4 * a + 0.3 * b * np.exp(-level / 5) + rng.normal(0, 0.05, len(level)))
    columns = {
        "nitrate": (value, {"units": "mmol m-3", "long_name": "simulated nitrate"}),
        "depth": (level, {"units": "m"}),
        "cast": (owner, {"cf_role": "profile_id"}),
    }
    return xr.Dataset({name: ("row", *column) for name, column in columns.items()})


JOINT = {"values": {"ozone": "log", "wind": "circular"}, "weights": {"ozone": 2.0}, "correlation": "separable"}
CASES = {
    "rough": (rough, 40, "counts", {"correlation": "none"}),
    "seasonal": (
        seasonal,
        240,
        "counts",
        {"trend": True, "harmonics": 1, "cycles": ["100D"], "correlation": "per_mode"},
    ),
    "fleet": (fleet, 150, "counts", {"space": True}),
    "joint": (joint, 80, ["counts", "ozone", "wind"], JOINT),
    "bottles": (bottles, 80, "nitrate", {"values": "log"}),
    "angle": (joint, 60, "wind", {"values": "circular", "correlation": "none"}),
}


def wheres(name, new):
    """Each way in which this fit can be asked for profiles."""
    places = {"latitude": [-27.3, -22.1], "longitude": [63.7, 66.2], "time": TIMES[0]}
    return {"fitted": {}, "new": {"ds": new}} | {
        "seasonal": {"times": {"time": TIMES, "series": 1}},
        "fleet": {"map": places},
        "joint": {"times": {"time": TIMES}, "subset": {"ds": new.drop_vars(["counts", "wind"], errors="ignore")}},
    }.get(name, {})


def answers(name, fit, new):
    """By ``call.where.variable``. Those whose call begins with "drawn" rest on random numbers."""
    few = fit.isel(profile=slice(NEW))
    found = {
        "first_mode.fitted": few.sel(mode=[1]).fpca.reconstruct(),
        "transform.new": fit.fpca.transform(new),
        "rotate.fitted": few.fpca.rotate(2),
    }
    if name != "bottles":
        found["correlation_matrix.fitted"] = few.fpca.correlation_matrix().to_dataset()
    for where, keywords in wheres(name, new).items():
        own = fit if keywords else few
        linear = own.sel(variable="counts") if name == "joint" else own
        found[f"reconstruct.{where}"] = own.fpca.reconstruct(**keywords)
        if name == "bottles":
            found[f"drawn_integral.{where}"] = own.fpca.integrate(LAYER, **keywords)
        elif name != "angle":
            found[f"derivative.{where}"] = linear.fpca.reconstruct(derivative=1, **keywords)
            found[f"integrate.{where}"] = linear.fpca.integrate(LAYER, **keywords)
        if where in ("map", "times"):
            found[f"anomaly.{where}"] = linear.fpca.reconstruct(part="anomaly", **keywords)
        if name != "angle" and where == list(wheres(name, new))[-1]:
            draws = linear.fpca.sample(DRAWS, **keywords).compute()
            found[f"drawn.{where}"] = xr.Dataset({"estimate": draws.mean("draw"), "standard_error": draws.std("draw")})
    found = {call: result.compute() for call, result in found.items()}
    return {f"{call}.{key}": values.values.ravel() for call, result in found.items() for key, values in result.items()}


def write(ds, path):
    ds.to_netcdf(path, encoding={name: {"zlib": True} for name in ds.data_vars if ds[name].size > 500})
    return xr.load_dataset(path)


def freeze(name, world, n, variable, model):
    fit = write(world(n, 1).fpca.fit(variable, domain=(0, 35), grid=LEVELS, **model), HERE / f"{name}.nc")
    new = write(world(NEW, 2), HERE / f"{name}_new.nc")
    lines = [
        f'"{key}": {json.dumps([float(f"{x:.10g}") for x in values])}'
        for key, values in answers(name, fit, new).items()
    ]
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for name, case in CASES.items():
        freeze(name, *case)
