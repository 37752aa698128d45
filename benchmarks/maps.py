"""Maps against two baselines, at the points of a fifth of the platforms, which no method sees.

    python benchmarks/maps.py [FILE.nc ...] [--variable NAME] [--series NAME] [--scale SCALE] [--gpboost]

A file must have dates, positions and at least five platforms. Without one, a fleet is simulated. --gpboost adds the
baseline that fits a Gaussian process at each level, which needs GPBoost and takes minutes.
"""

import argparse
import time
from collections.abc import Callable

import level_by_level
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

import xfpca

POSITIONS = ("lat", "latitude", "lon", "longitude")
SCALES: dict[str, Callable[[np.ndarray], np.ndarray]] = {"linear": np.asarray, "sqrt": np.sqrt, "log": np.log}
Method = Callable[[pd.DataFrame, pd.DataFrame, np.ndarray], tuple[np.ndarray, np.ndarray]]


def points_of(ds: xr.Dataset, variable: str | None, series: str | None) -> pd.DataFrame:
    """A row for each point of the profiles that have a date and a position."""
    ragged = ds.fpca.profiles(variable, series=series).compute()
    (value,) = (ragged[name] for name in ragged.data_vars if ragged[name].dims == ("obs",))
    (level,) = (ragged[name] for name in ragged.coords if ragged[name].dims == ("obs",))
    names = {name.lower()[:3]: name for name in map(str, ragged.coords) if name.lower() in POSITIONS}
    names = {"time": "time", "series": "series", "latitude": names["lat"], "longitude": names["lon"]}
    owner = np.repeat(np.arange(ragged.sizes["profile"]), ragged.row_size)
    table = pd.DataFrame({"profile": owner, "level": level.values.astype(float), "value": value.values.astype(float)})
    return table.assign(**{ours: ragged[theirs].values[owner] for ours, theirs in names.items()}).dropna()


def whole_profiles(train: pd.DataFrame, at: pd.DataFrame, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Our estimates and the variances of a measurement: (place, level)."""
    ds = train.reset_index(drop=True).rename_axis("obs").to_xarray()
    fit = ds.fpca.fit("value", level="level", profile="profile", time="time", series="series", space=True)
    where = {name: xr.DataArray(at[name].values, dims="place") for name in ("latitude", "longitude", "time")}
    curves = fit.fpca.reconstruct(level=levels, **where).compute()
    return curves.estimate.values, (curves.standard_error**2 + curves.noise_variance).values


def cells_of(test: pd.DataFrame) -> pd.Series:
    """Up to 5 by 5 boxes of 40 profiles or more, times three layers of equally many points."""

    def bins(column: pd.Series, count: int) -> pd.Series:
        return pd.qcut(column.rank(method="first"), count, labels=False)

    count = int(np.clip((test.profile.nunique() / 40) ** 0.5, 1, 5))
    band = bins(test.latitude, count)
    return (band * count + test.longitude.groupby(band).transform(bins, count)) * 3 + bins(test.level, 3)


def scored(method: Method, train: pd.DataFrame, test: pd.DataFrame, levels: np.ndarray) -> dict[str, float]:
    """The share of "honest" cells counts those whose stated error is right within a factor of 1.5."""
    start, profiles = time.process_time(), test.groupby("profile")
    predictions = method(train, profiles.first(), levels)
    seconds, columns = time.process_time() - start, []
    for (_, points), *curves in zip(profiles, *predictions, strict=True):
        columns.append([np.interp(points.level, levels, curve) for curve in curves])
    estimate, variance = np.hstack(columns)
    z = (test.value - estimate) / np.sqrt(variance)
    crps = np.sqrt(variance) * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    real_over_stated = z.abs().groupby(cells_of(test)).mean() * np.sqrt(np.pi / 2)
    return {
        "RMSE": np.sqrt(np.mean(z**2 * variance)),
        "CRPS": crps.mean(),
        "in 95%": np.mean(z.abs() < 1.96),
        "honest": real_over_stated.between(1 / 1.5, 1.5).mean(),
        "CPU seconds": seconds,
    }


def compared(table: pd.DataFrame, with_gpboost: bool) -> pd.DataFrame:
    held = pd.factorize(table.series)[0] % 5 == 0
    train = table[~held]
    coarse, fine = (np.unique(np.quantile(train.level, np.linspace(0.01, 0.99, n))) for n in (25, 200))
    test = table[held & table.level.between(coarse[0], coarse[-1])].sort_values("profile", kind="stable")
    methods = {"xfpca": (whole_profiles, fine), "local kriging": (level_by_level.locally_kriged, coarse)}
    methods |= {"GPBoost": (level_by_level.mapped, coarse)} if with_gpboost else {}
    return pd.DataFrame({name: scored(method, train, test, levels) for name, (method, levels) in methods.items()}).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--variable")
    parser.add_argument("--series")
    parser.add_argument("--scale", choices=SCALES, default="linear")
    parser.add_argument("--gpboost", action="store_true")
    options = parser.parse_args()
    fleet = {"length_scale": 200.0, "timescale": 10.0, "nugget": 0.05, "truth": False}
    xfpca.simulate(60, n_series=5, **fleet).fpca.fit("counts", space=True)  # pays for any compiling
    for path in options.files or [None]:
        ds = xfpca.open_profiles(path) if path else xfpca.simulate(3000, n_series=60, **fleet)
        table = points_of(ds, options.variable, options.series)
        table["level"] = SCALES[options.scale](table.level)
        print(f"{path or 'A simulated fleet'}: {table.profile.nunique():,} profiles")
        print(compared(table, options.gpboost).to_string(float_format="{:.4g}".format), end="\n\n", flush=True)
