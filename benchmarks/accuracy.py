"""xfpca's errors beside those of interpolation, EOFs and regression. docs/accuracy.md describes each trial.

python benchmarks/accuracy.py                       # simulated profiles, against the truth
python benchmarks/accuracy.py FOLDER_OR_FILE ...    # IGRA2 stations, Argo floats, and a folder of WOUDC sondes each
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import worlds
import xarray as xr
from dense import rms
from scipy.interpolate import pchip_interpolate
from worlds import FINE_GRID, GRID, ON_GRID

import xfpca

FEWEST, SEEDS, MODE_COUNTS = 20, range(5), (1, 2, 3, 4, 6, 8, 12, 20)
TIMES = {"without time": {"correlation": "none"}, "xfpca": {}}
KINDS = {  # the level, the variables, the scale and the widest domain
    "IGRA2": ("pressure", ["temperature"], np.log, (10, 1000)),
    "Argo": ("PRES", ["TEMP", "PSAL"], np.sqrt, (0, 2000)),
    "WOUDC": ("Pressure", ["O3PartialPressure"], np.log, (10, 1000)),
}
DESIGNS = {"4 to 9": {}, "2 to 4": {"points": (2, 4)}, "30 to 60": {"points": (30, 60)}, "in time": {"timescale": 4}}


def records(places: list[Path]) -> Iterator[tuple[str, Path, list[Path]]]:
    paths = sorted(path for place in places for path in [place, *place.rglob("*")] if path.is_file())
    yield from (("IGRA2", path, [path]) for path in paths if re.match(r"[A-Z0-9]{11}-data.*\.txt", path.name))
    yield from (("Argo", path, [path]) for path in paths if path.name.endswith("_prof.nc"))
    sondes = [p for p in paths if p.suffix.lower() == ".csv" and b"woudc,ozonesonde" in p.read_bytes().lower()]
    for folder in sorted({path.parent for path in sondes}):
        yield "WOUDC", folder, [path for path in sondes if path.parent == folder]


def read(kind: str, paths: list[Path]) -> tuple[np.ndarray, np.ndarray]:
    """The days, and the values as (variable, launch, FINE_GRID), which are NaN where nothing was measured."""
    (level, names, scale, domain), ds = KINDS[kind], xfpca.open_profiles(paths).load()
    columns = {name: ds[name] for name in [level, *names] if name in ds}
    if kind == "Argo":
        columns = {name: x.where(ds[f"{name}_QC"].astype("S1").isin([b"1", b"2"])) for name, x in columns.items()}
    time = ds.JULD.values.repeat(ds.sizes["N_LEVELS"]) if kind == "Argo" else ds.time.values.repeat(ds.row_size.values)
    table = pd.DataFrame({"time": time} | {name: x.values.ravel() for name, x in columns.items()})
    table = table[table[level].between(*domain)].dropna(subset=["time", names[0]])
    table = table[table.groupby("time")[level].transform("nunique") >= FEWEST]
    axis = scale(table.pop(level))
    table["step"] = ((axis - axis.min()) / (axis.max() - axis.min()) / FINE_GRID[1]).round().astype(int)
    cube = table.groupby(["time", "step"]).mean().to_xarray().reindex(step=range(len(FINE_GRID)))
    return (cube.time.values - worlds.START) / np.timedelta64(1, "D"), cube.to_dataarray().values.astype(float)


def profiles(day: np.ndarray, y: np.ndarray, **others: np.ndarray) -> xr.Dataset:
    owner, step = np.nonzero(np.isfinite(y))
    ds = worlds.ragged(owner, FINE_GRID[step], y[owner, step], day)
    return ds.assign({name: ("obs", x[owner, step]) for name, x in others.items()})


def filled(y: np.ndarray, x: np.ndarray = FINE_GRID) -> np.ndarray:
    """Straight lines along each row, with its end values held beyond them."""
    return np.array([np.interp(x, x[k], row[k]) if k.any() else row for row, k in zip(y, np.isfinite(y), strict=True)])


def pooled_mean(y: np.ndarray) -> np.ndarray:
    """A broken line through all the points, with a knot at every 5% of them."""
    owner, step = np.nonzero(np.isfinite(y))
    knots = np.unique(np.quantile(FINE_GRID[step], np.linspace(0, 1, 21)))
    hats = np.transpose([np.interp(FINE_GRID, knots, unit) for unit in np.eye(len(knots))])
    return hats @ np.linalg.lstsq(hats[step], y[owner, step])[0]


def by_eofs(y: np.ndarray) -> Iterator[np.ndarray]:
    """The curves from each number of EOFs, after interpolating the values or their departures from the mean."""
    for curves in (filled(y), (mean := pooled_mean(y)) + filled(y - mean)):
        departures = curves - curves.mean(axis=0)
        patterns = np.linalg.svd(departures[:, ::20], full_matrices=False)[0]
        yield from (curves.mean(axis=0) + patterns[:, :k] @ (patterns[:, :k].T @ departures) for k in MODE_COUNTS)


def in_time(day: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At each level, a straight line between the nearest launches that span it."""
    measured = np.isfinite(y)
    spanned = (measured.cumsum(axis=1) > 0) & (measured[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    return filled(filled(np.where(spanned, filled(y), np.nan).T, day).T)


def score(y: np.ndarray, out: np.ndarray, plain: dict[str, list], found: dict[str, xr.Dataset]) -> dict[str, float]:
    """Each plain method is given the best of its variants, as judged on the held-out points themselves."""
    out, ours = out & np.isfinite(y), found["xfpca"]
    guesses = plain | {name: [result.estimate.values] for name, result in found.items()}
    row = {name: min(rms((guess - y)[out]) for guess in variants) for name, variants in guesses.items()}
    spread = np.sqrt(ours.standard_error**2 + ours.noise_variance).values
    return row | {"in 95%": worlds.inside(ours.estimate.values[out], spread[out], y[out])}


def completed(ds: xr.Dataset, names: str | list[str] = "y", **keywords: str) -> xr.Dataset:
    return ds.fpca.fit(names, domain=(0, 1), **keywords).fpca.reconstruct(ds, level=FINE_GRID)


def trials(day: np.ndarray, y: np.ndarray, salt: np.ndarray | None = None) -> Iterator[tuple[str, dict[str, float]]]:
    random, measured = np.random.default_rng(0), np.isfinite(y)
    lot = np.where(measured, random.random(y.shape), np.inf)
    out = lot.argsort(axis=1).argsort(axis=1) >= random.integers(4, 11, (len(y), 1))
    mean = pooled_mean(seen := np.where(out, np.nan, y))
    plain = {"linear": [filled(seen)], "about the mean": [mean + filled(seen - mean)], "EOFs": by_eofs(seen)}
    yield "4 to 10 points", score(y, out, plain, {k: completed(profiles(day, seen), **v) for k, v in TIMES.items()})

    rank = measured.cumsum(axis=1)
    for share in (0.2, 0.7):
        seen = np.where(out := (lot < share) & (rank > 1) & (rank < rank[:, -1:]), np.nan, y)
        pchip = np.array([pchip_interpolate(FINE_GRID[~np.isnan(r)], r[~np.isnan(r)], FINE_GRID) for r in seen])
        plain = {"linear or PCHIP": [filled(seen), pchip]}
        yield f"{share:.0%} held out", score(y, out, plain, {"xfpca": completed(profiles(day, seen))})

    gone = np.arange(len(y)) % 5 == 2
    seen, fit = np.where(gone[:, None], np.nan, y), profiles(day[~gone], y[~gone]).fpca.fit("y", domain=(0, 1))
    plain = {"the mean": [pooled_mean(seen)], "linear in time": [in_time(day, seen)[gone]]}
    found = fit.fpca.reconstruct(time=worlds.dates(day[gone]), level=FINE_GRID)
    yield "launches left out", score(y[gone], measured[gone], plain, {"xfpca": found})

    if salt is not None and (known := ~gone & np.isfinite(salt).any(axis=1)).sum() >= FEWEST:
        seen, x = np.where(gone[:, None], np.nan, salt), filled(y)[:, ::20]
        x, s = x - x[known].mean(axis=0), filled(salt[known])
        ridges = (
            x @ np.linalg.solve(x[known].T @ x[known] + a * np.eye(101), x[known].T) for a in np.logspace(-3, 3, 7)
        )
        plain = {"regression": (s.mean(axis=0) + hat @ s for hat in ridges), "linear in time": [in_time(day, seen)]}
        ds = profiles(day, y, salt=seen)
        found = {k: completed(ds, ["y", "salt"], **v).sel(variable="salt") for k, v in TIMES.items()}
        yield "salinity from temperature", score(salt, gone[:, None] & measured, plain, found)


def against_truth(world: worlds.World) -> pd.DataFrame:
    """Squared errors, relative to the true covariance and to the true curves' departures from the true mean."""
    ds, shapes, y = world.ds, worlds.modes(GRID, 3), np.full((len(world.day), len(FINE_GRID)), np.nan)
    y[np.arange(len(y)).repeat(ds.row_size.values), np.rint(ds.t.values / FINE_GRID[1]).astype(int)] = ds.y.values
    truth = {"covariance": shapes * [1, 0.4, 0.15] @ shapes.T, "curves": world.curves - worlds.mean(GRID)}

    def errors(covariance: np.ndarray, curves: np.ndarray) -> dict[str, float]:
        found = {"covariance": covariance, "curves": curves - worlds.mean(GRID)}
        return {name: (rms(found[name] - true) / rms(true)) ** 2 for name, true in truth.items()}

    rows = {"EOFs": pd.DataFrame(errors(np.cov(c[:, ::40].T), c[:, ::40]) for c in by_eofs(y)).min().to_dict()}
    for name, keywords in ({"kernel": {"method": "kernel", "correlation": "none"}} | TIMES).items():
        found = (fit := ds.fpca.fit("y", **ON_GRID, **keywords)).fpca.reconstruct()
        rows[name] = errors(fit.covariance.values, found.estimate.values)
        rows[name]["in 95%"] = worlds.inside(found.estimate, found.standard_error, world.curves)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    if not sys.argv[1:]:
        runs = {k: sum(against_truth(worlds.gaussian(seed, **v)) for seed in SEEDS) for k, v in DESIGNS.items()}
        print((pd.concat(runs) / len(SEEDS)).round(4).to_string())
    elif not (listed := list(records([Path(name) for name in sys.argv[1:]]))):
        sys.exit("Found no IGRA2 station file, Argo *_prof.nc file or WOUDC ozonesonde.")
    else:
        for kind, place, paths in listed:
            day, values = read(kind, paths)
            print(f"{kind}, {place.name}: {len(day)} profiles, {np.isfinite(values[0]).sum()} points", flush=True)
            for name, row in trials(day, *values) if len(day) >= FEWEST else ():
                print(f"  {name}:", ", ".join(f"{method} {x:#.3g}" for method, x in row.items()), flush=True)
