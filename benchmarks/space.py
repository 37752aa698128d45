"""Fits with space=True on simulated fleets: against exact algebra, the truth, a tenth of the size, and level by level.

    python benchmarks/space.py [dense] [scales] [sizes] [peer [FILE.nc]] [--size PROFILES] [--variable NAME]

All four parts run when none is named. --size replaces a part's number of profiles. "peer" needs GPBoost; its file
must have dates, positions and at least five platforms.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import level_by_level
import numpy as np
import pandas as pd
import xarray as xr
from jobs import peak_bytes
from scipy.linalg import solve

import xfpca
from xfpca.correlation.solver import Places
from xfpca.model.roughness import split_evidence
from xfpca.pipeline.selecting import fitted_profiles
from xfpca.results.edits import state_of

PER_PLATFORM = 50
POSITIONS = ("lat", "latitude", "lon", "longitude")
FLEETS = [(100.0, 5.0), (200.0, 10.0), (300.0, 3.0), (150.0, 20.0)]  # km and days


def fleet(n: int, length: float = 200.0, timescale: float = 10.0, **keywords: Any) -> xr.Dataset:
    platforms = max(n // PER_PLATFORM, 5)
    return xfpca.simulate(n, n_series=platforms, length_scale=length, timescale=timescale, nugget=0.05, **keywords)


def exact(fit: xr.Dataset, at: xr.Dataset) -> xr.DataArray:
    """The profiles at new places, from ``C* (I + J C)^-1 h`` with all modes of all fitted profiles at once.

    Each region's covariance is applied to the whole archive, and the regions are blended as in a map.
    """
    state = state_of(fit)
    observed, solver = fitted_profiles(fit, state), state.solver
    evidence, n = split_evidence(observed.table(), observed.rank)[0], len(observed.places)
    degrees = np.column_stack([at.latitude, at.longitude])
    keys = (observed.places + Places(state.subject.clock.numbers(at.time), np.full(len(degrees), -1), degrees)).keys
    blend, scores = solver.partition.blend(keys[n:]).toarray(), 0.0
    for region, weight in zip(solver.regions, blend.T, strict=True):
        local, C = region.on_modes(evidence), region.kernel.covariances(region.weights, keys, keys[:n])
        h = local.shift
        system = np.einsum("ikl,lij->ikjl", local.precision, C[:, :n], order="C").reshape(h.size, h.size)
        system[np.diag_indices(h.size)] += 1
        gains = solve(system.T, h.ravel(), transposed=True, overwrite_a=True).reshape(h.shape)
        scores += weight[:, None] * (region.mean + np.einsum("kij,jk->ik", C[:, n:], gains) @ region.modes.T)
    scores = xr.DataArray(scores, dims=("profile", "mode"))
    return fit.mean_profile + xr.dot(scores * np.sqrt(fit.explained_variance), fit.components, dim="mode")


def dense(size: int = 1200) -> pd.DataFrame:
    """The root mean square error of held-out platforms' true profiles. Both solvers have the fit's covariance."""
    rows = {}
    for points in ((2, 4), (4, 12), (30, 40)):
        ds = fleet(size * 5 // 4, points=points)
        held = ds.station % 5 == 0
        fit, at = ds.fpca.fit("counts", where=~held, domain=(0, 35), space=True), ds.isel(profile=held.values)
        fit = fit.isel(profile=~held.values)
        truth = (at.true_mean + at.true_scores @ at.true_components).interp(true_altitude=fit.altitude)
        ours = fit.fpca.reconstruct(latitude=at.latitude, longitude=at.longitude, time=at.time).estimate
        found = ours, exact(fit, at)
        fast, best = (float(np.sqrt(((each - truth) ** 2).mean())) for each in found)
        rows["{} to {} points".format(*points)] = {"ours": fast, "exact": best, "ratio": fast / best}
    return pd.DataFrame(rows).T


def scales(size: int = 3000) -> pd.DataFrame:
    """The scales found over the true ones, for each mode."""
    rows = {}
    for seed, (length, timescale) in enumerate(FLEETS):
        fit = fleet(size, length, timescale, seed=seed).fpca.fit("counts", space=True, n_modes=4)
        ratios = {"length": fit.length_scale / length, "time": fit.timescale / timescale}
        rows[f"{length:g} km, {timescale:g} days"] = pd.concat({name: x.to_series() for name, x in ratios.items()})
    return pd.DataFrame(rows).T


def measured(n: int) -> dict[str, float]:
    ds, start = fleet(n, truth=False), time.perf_counter()
    ds.fpca.fit("counts", space=True)
    return {"seconds": time.perf_counter() - start, "peak GB": peak_bytes() / 1e9}


def sizes(size: int = 100_000) -> pd.DataFrame:
    """The time and the peak memory of a fit, each in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = map(pd.Series, pool.map(measured, (size // 10, size)))
    return pd.DataFrame({f"{size // 10:,}": small, f"{size:,}": large, "ratio": large / small}).T


def points_of(ds: xr.Dataset, variable: str | None) -> pd.DataFrame:
    """A row for each point of the profiles that have a date and a position."""
    found = ds.fpca.profiles(variable).compute()
    (value,) = (found[name] for name in found.data_vars if found[name].dims == ("obs",))
    (level,) = (found[name] for name in found.coords if found[name].dims == ("obs",))
    names = {name.lower()[:3]: name for name in map(str, found.coords) if name.lower() in POSITIONS}
    names = {"time": "time", "series": "series", "latitude": names["lat"], "longitude": names["lon"]}
    owner = np.repeat(np.arange(found.sizes["profile"]), found.row_size)
    table = pd.DataFrame({"profile": owner, "level": level.values, "value": value.values})
    return table.assign(**{ours: found[theirs].values[owner] for ours, theirs in names.items()}).dropna()


def whole_profiles(train: pd.DataFrame, at: pd.DataFrame, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Our estimates and the variances of a measurement: (place, level)."""
    ds = train.reset_index(drop=True).rename_axis("obs").to_xarray()
    fit = ds.fpca.fit("value", level="level", profile="profile", time="time", series="series", space=True)
    where = {name: xr.DataArray(at[name].values, dims="place") for name in ("latitude", "longitude", "time")}
    found = fit.fpca.reconstruct(level=levels, **where).compute()
    return found.estimate.values, (found.standard_error**2 + found.noise_variance).values


def peer(size: int = 3000, path: str | None = None, variable: str | None = None) -> pd.DataFrame:
    """Fit and prediction of the points of a fifth of the platforms, against mapping 25 levels one at a time."""
    table = points_of(xfpca.open_profiles(path) if path else fleet(size, truth=False), variable)
    held = pd.factorize(table.series)[0] % 5 == 0
    train, rows = table[~held], {}
    coarse = np.unique(np.quantile(train.level, np.linspace(0.02, 0.98, 25)))
    test = table[held & table.level.between(coarse[0], coarse[-1])]
    fine = np.unique(np.quantile(train.level, np.linspace(0.02, 0.98, 200)))
    for name, method, levels in (("ours", whole_profiles, fine), ("level by level", level_by_level.mapped, coarse)):
        start, profiles = time.perf_counter(), test.groupby("profile")
        both = method(train, profiles.first(), levels)
        seconds, misses = time.perf_counter() - start, []
        for (_, own), *curves in zip(profiles, *both, strict=True):
            estimate, variance = (np.interp(own.level, levels, curve) for curve in curves)
            misses.append([(own.value - estimate) ** 2, variance])
        squares, variance = np.hstack(misses)
        rows[name] = {"error": squares.mean() ** 0.5, "in 95%": np.mean(squares < 3.84 * variance), "seconds": seconds}
    result = pd.DataFrame(rows)
    return result.assign(ratio=result["ours"] / result["level by level"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--size", type=int)
    parser.add_argument("--variable")
    options = parser.parse_args()
    parts, named = {"dense": dense, "scales": scales, "sizes": sizes, "peer": peer}, list(options.parts)
    files = [word for before, word in zip(["", *named], named, strict=False) if before == "peer" and word not in parts]
    if unknown := set(named) - {*parts, *files}:
        parser.error(f"{unknown.pop()!r} is no part: choose from {', '.join(parts)}")
    for name in [word for word in named if word in parts] or parts:
        print(parts[name].__doc__, flush=True)
        run = partial(peer, path=files[0], variable=options.variable) if name == "peer" and files else parts[name]
        print((run(options.size) if options.size else run()).to_string(float_format="{:.4g}".format), end="\n\n")
