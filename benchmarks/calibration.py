"""How often the errors cover a simulated truth, and how often the test of separability rejects.

python benchmarks/calibration.py [REPLICATES] [--part fits|answers|kernel]
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from worlds import FINE_GRID, GRID, ON_GRID, awkward, gaussian, inside, mean, modes, rough

import xfpca  # noqa: F401 (registers the accessor)

VARIANCES = np.array([1, 0.4, 0.15])
WORLDS: dict[str, dict[str, Any]] = {
    "independent": {},
    "4 days": {"timescale": 4},
    "8 days, nugget 0.3": {"timescale": 8, "nugget": 0.3},
    "10, 2 and 4 days": {"timescale": [10, 2, 4]},
}
AWKWARD = ("surface layer", "outliers", "fine structure", "standard levels")
ANSWERED = ("independent", "4 days", "8 days, nugget 0.3", "fine structure", "fine structure, with ds")
DRAWS = 199  # with the truth they are 200, so that 5 ranks at each end make 5%
NEIGHBOURS = 50


def trend(t: np.ndarray) -> np.ndarray:
    return 0.5 * np.cos(2 * t)


def coverage(seed: int, n: int = 600, method: str = "likelihood", **world: Any) -> dict[str, float]:
    """For one fit with a trend, the share of each truth inside its 95% interval."""
    truth = gaussian(seed, n, extra=lambda day, t: (day - day.mean()) / 365.2425 * trend(t), **world)
    fit = truth.ds.fpca.fit("y", method=method, trend=True, **ON_GRID)
    curves, first = fit.fpca.reconstruct(), fit.isel(mode=slice(3))
    signs = np.sign(np.sum(first.components.values * modes(GRID, 3).T, axis=1))
    timed = np.ndim(world.get("timescale", ())) == 0
    return {
        "mean": inside(fit.mean_profile, fit.mean_profile_error, mean(GRID)),
        "trend": inside(fit.trend, fit.trend_error, trend(GRID)),
        "eigenvalues": inside(first.explained_variance, first.explained_variance_error, VARIANCES),
        "scores": inside(first.scores * signs, first.scores_error, truth.scores),
        "curves": inside(curves.estimate, curves.standard_error, truth.curves),
        "time scale": inside(first.timescale, first.timescale_error, world["timescale"]) if timed else np.nan,
        "rejected": float(fit.separability_pvalue < 0.05),
    }


def among(draws: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> float:
    """The share of the truth whose rank among its draws is in the middle 95%.

    Ties are broken at random. The level of a maximum has many, on a grid and at its ends, and they would flatter it.
    """
    rank = np.sum(draws < truth, axis=0) + rng.integers(np.sum(draws == truth, axis=0) + 1)
    return float(np.mean(np.abs((rank + 0.5) / (len(draws) + 1) - 0.5) < 0.475))


def answers(name: str, seed: int, n: int = 300) -> dict[str, float]:
    """For one fit, the share of each derived truth inside its 95% interval. A derivative's truth is the smooth part."""
    world, fine = rough(seed, n) if name.startswith("fine") else (gaussian(seed, n, **WORLDS[name]), np.zeros(1))
    fit, rng = world.ds.fpca.fit("y", **ON_GRID), np.random.default_rng(seed)
    ds = world.ds if name.endswith("with ds") else None
    smooth = mean(FINE_GRID) + world.scores @ modes(FINE_GRID, 3).T
    truth = xr.DataArray(smooth + fine, {"t": FINE_GRID}, ("profile", "t"))
    slopes = np.gradient(smooth, FINE_GRID, axis=1, edge_order=2)[:, :: (len(FINE_GRID) - 1) // (len(GRID) - 1)]
    whole, layer = fit.fpca.integrate((0, 1), ds), fit.fpca.integrate((0.25, 0.5), ds, mean=True)
    gradient, curves = fit.fpca.reconstruct(derivative=1), truth.values[:, ::20]
    draws = fit.fpca.sample(DRAWS, ds, level=FINE_GRID[::20], seed=seed).values

    def pooled(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-2], -1, NEIGHBOURS, values.shape[-1]).mean(axis=-2)

    return {
        "integral": inside(whole.estimate, whole.standard_error, truth.integrate("t").values),
        "layer's mean": inside(
            layer.estimate, layer.standard_error, truth.sel(t=slice(0.25, 0.5)).integrate("t").values / 0.25
        ),
        "derivative": inside(gradient.estimate, gradient.standard_error, slopes),
        "level of maximum": among(draws.argmax(axis=-1), curves.argmax(axis=-1), rng),
        "size of maximum": among(draws.max(axis=-1), curves.max(axis=-1), rng),
        f"mean of {NEIGHBOURS}": among(pooled(draws), pooled(curves), rng),
    }


def held_out(kind: str, seed: int, method: str) -> tuple[float, float]:
    """The RMSE at held-out points, and how far any estimate passes the measured range, as a share of that range."""
    ds, (profile, t, y) = awkward(kind, seed)
    fit = ds.fpca.fit("y", method=method, domain=(0, 1), grid=501, correlation="none")
    curves, measured = fit.fpca.reconstruct().estimate.values, ds.y.values
    beyond = max(curves.max() - measured.max(), measured.min() - curves.min(), 0) / np.ptp(measured)
    return float(np.sqrt(np.mean((curves[profile, np.rint(t * 500).astype(int)] - y) ** 2))), float(beyond)


def against_kernel(kind: str, seeds: range) -> dict[str, float]:
    ours, theirs = (np.array([held_out(kind, seed, method) for seed in seeds]) for method in ("likelihood", "kernel"))
    ratios = ours[:, 0] / theirs[:, 0]
    return {
        "RMSE over kernel's, mean": ratios.mean(),
        "worst": ratios.max(),
        "beyond the range, worst": ours[:, 1].max(),
        "kernel's": theirs[:, 1].max(),
    }


def table(part: str, seeds: range) -> pd.DataFrame:
    if part == "kernel":
        return pd.DataFrame({kind: against_kernel(kind, seeds[:20]) for kind in AWKWARD}).T.round(2)
    if part == "answers":
        rows = {name: [answers(name, seed) for seed in seeds[:20]] for name in ANSWERED}
    else:
        rows = {name: [coverage(seed, **world) for seed in seeds] for name, world in WORLDS.items()}
    return pd.DataFrame({name: pd.DataFrame(each).mean() for name, each in rows.items()}).T.round(3)


if __name__ == "__main__":
    parts = ("fits", "answers", "kernel")
    parser = argparse.ArgumentParser()
    parser.add_argument("replicates", nargs="?", type=int, default=200, help="answers and kernel use at most 20")
    parser.add_argument("--part", choices=parts, help="by default, all")
    asked = parser.parse_args()
    for part in [asked.part] if asked.part else parts:
        print(table(part, range(asked.replicates)).to_string(), end="\n\n", flush=True)
