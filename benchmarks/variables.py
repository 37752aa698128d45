"""Fits of two variables, on simulated pairs: against the true model, against each alone, and their time.

python benchmarks/variables.py [FILE NAME NAME]      # with a file, the time on its two variables as well
"""

import sys
import timeit
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xfpca

DEPTHS, SEEDS, NOISE = np.linspace(0, 1, 51), range(3), 0.2
SPREADS = np.array([2.0, 1.2, 0.7, 0.4])


def loadings(name: str, depth: np.ndarray) -> np.ndarray:
    waves = np.pi * np.arange(4) * depth[..., None]
    return SPREADS * (np.cos(waves) if name == "first" else np.sin(waves + 0.7 + depth[..., None]))


def pair(n: int, points: tuple[int, int], link: float, memory: tuple[float, float], seed: int) -> Any:
    """The profiles, each variable's true scores, and the covariance of all eight. ``link`` is their correlation."""
    random = np.random.default_rng(seed)
    whitened_draws = random.standard_normal((2, n + 200, 4))
    first, own = (
        lfilter([np.sqrt(1 - a**2)], [1, -a], x, axis=0)[200:] for a, x in zip(memory, whitened_draws, strict=True)
    )
    turn = link * np.linalg.qr(random.standard_normal((4, 4)))[0]
    scores = {"first": first, "second": first @ turn.T + np.sqrt(1 - link**2) * own}
    ds = xr.Dataset(coords={"time": ("profile", xr.date_range("2020-01-01", periods=n))})
    for (name, x), count in zip(scores.items(), points, strict=True):
        depth, dims = random.random((n, count)), ("profile", f"{name}_point")
        ds[name] = dims, np.vecdot(loadings(name, depth), x[:, None]) + NOISE * random.standard_normal(depth.shape)
        ds.coords[f"{name}_depth"] = dims, depth, {"axis": "Z"}
    return ds, scores, np.block([[np.eye(4), turn.T], [turn, np.eye(4)]])


def error(curves: Any, name: str, scores: dict[str, np.ndarray]) -> float:
    return float(np.sqrt(np.mean((curves - scores[name] @ loadings(name, DEPTHS).T) ** 2)))


def estimates(ds: xr.Dataset, names: Any) -> xr.DataArray:
    return ds.fpca.fit(names, domain=(0, 1), grid=DEPTHS).fpca.reconstruct().estimate


def by_true_model(ds: xr.Dataset, covariance: np.ndarray) -> np.ndarray:
    J, h = np.zeros((ds.sizes["profile"], 8, 8)), np.zeros((ds.sizes["profile"], 8, 1))
    for name, own in (("first", slice(4)), ("second", slice(4, 8))):
        design = loadings(name, ds[f"{name}_depth"].values) / NOISE
        J[:, own, own], h[:, own] = design.mT @ design, design.mT @ ds[name].values[..., None] / NOISE
    return np.linalg.solve(J + np.linalg.inv(covariance), h)[:, 4:, 0] @ loadings("second", DEPTHS).T


def sparse_beside_dense(n: int, points: int, link: float, seed: int) -> dict[str, float]:
    ds, scores, covariance = pair(n, (40, points), link, (0.0, 0.0), seed)
    found = {"together": estimates(ds, ["first", "second"]).sel(variable="second"), "alone": estimates(ds, "second")}
    best = error(by_true_model(ds, covariance), "second", scores)
    return {name: error(curves, "second", scores) / best for name, curves in found.items()}


def independent(n: int, points: tuple[int, int], seed: int) -> dict[str, float]:
    ds, scores, _ = pair(n, points, 0.0, (0.9, 0.4), seed)
    both = estimates(ds, list(scores))
    return {
        name: error(both.sel(variable=name), name, scores) / error(estimates(ds, name), name, scores) for name in scores
    }


def cost(ds: xr.Dataset, names: list[str], repeat: int = 3) -> dict[str, float]:
    first, second, both = (
        min(timeit.repeat(partial(ds.fpca.fit, x), number=1, repeat=repeat)) for x in (*names, names)
    )
    return {"one, s": (first + second) / 2, "both, s": both, "ratio": 2 * both / (first + second)}


def show(title: str, rows: dict[str, Any]) -> None:
    means = {name: pd.DataFrame(trials).mean() for name, trials in rows.items()}
    print(title, pd.DataFrame(means).T.round(3).to_string(), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    show(
        "The sparse variable's error, over that under the true model",
        {
            f"{n} profiles, {points} points, link {link}": [sparse_beside_dense(n, points, link, s) for s in SEEDS]
            for n, points, link in ((300, 4, 0.9), (1000, 2, 0.9), (1000, 4, 0.6), (1000, 3, 0.98))
        },
    )
    show(
        "Independent variables: the error together, over that alone",
        {
            f"{n} profiles, {p} points": [independent(n, p, s) for s in SEEDS]
            for n, p in ((150, (6, 6)), (600, (40, 4)))
        },
    )
    times = {f"{n} simulated": [cost(pair(n, (8, 8), 0.9, (0.8, 0.8), 0)[0], ["first", "second"])] for n in (500, 5000)}
    if sys.argv[1:]:
        times["the file"] = [cost(xfpca.open_profiles(sys.argv[1]).load(), sys.argv[2:4], 2)]
    show("The time of a fit", times)
