"""Fits with space=True on simulated fleets, against exact algebra and against the true scales.

    python benchmarks/space.py [dense] [scales] [--size PROFILES]

Both parts run when none is named. --size replaces a part's number of profiles.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from parts import run_parts
from scipy.linalg import solve

import xfpca
from xfpca.correlation.solver import Places
from xfpca.model.roughness import split_evidence
from xfpca.pipeline.queries.selecting import fitted_profiles
from xfpca.results.edits import state_of

PER_PLATFORM = 50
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
        fast, best = (float(np.sqrt(((curves - truth) ** 2).mean())) for curves in (ours, exact(fit, at)))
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


if __name__ == "__main__":
    run_parts(__doc__, {"dense": dense, "scales": scales})
