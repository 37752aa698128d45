"""Simulated profiles on [0, 1] with a known truth, some of them far from the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

GRID = np.linspace(0, 1, 51)
FINE_GRID = np.linspace(0, 1, 2001)
START = np.datetime64("2001-01-01", "s")
ON_GRID = {"domain": (0, 1), "grid": GRID}


def mean(t: np.ndarray) -> np.ndarray:
    return 3 + 4 * np.sin(3 * t)


def modes(t: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal on [0, 1], as (level, mode)."""
    return np.sqrt(2) * np.cos(np.pi * np.multiply.outer(t, np.arange(count) + 0.5))


def dates(day: np.ndarray) -> np.ndarray:
    return START + np.round(np.asarray(day) * 86400).astype("timedelta64[s]")


def ragged(owner: np.ndarray, t: np.ndarray, y: np.ndarray, day: np.ndarray) -> xr.Dataset:
    return xr.Dataset(
        {"y": ("obs", y), "row_size": ("profile", np.bincount(owner, minlength=len(day)), {"sample_dimension": "obs"})},
        {"t": ("obs", t, {"axis": "Z"}), "time": ("profile", dates(day))},
    )


@dataclass
class World:
    ds: xr.Dataset
    day: np.ndarray
    scores: np.ndarray
    curves: np.ndarray  # noiseless, on GRID


def gaussian(
    seed: int,
    n: int = 300,
    points: tuple[int, int] = (4, 9),
    variances: Sequence[float] = (1, 0.4, 0.15),
    noise: float | Callable = 0.3,
    timescale: float | Sequence[float] = 0,
    nugget: float = 0,
    top: float = 1,
    extra: Callable | None = None,
    step: float = 1,
) -> World:
    """``noise`` is a standard deviation or a function of the level; ``extra(day, t)`` is added to the mean."""
    rng, rank = np.random.default_rng(seed), len(variances)
    day = step * np.cumsum(rng.uniform(0.4, 1.6, n))
    xi = rng.standard_normal((n, rank))
    if np.any(timescale):
        for i, a in enumerate(np.exp(-np.diff(day)[:, None] / np.broadcast_to(timescale, rank)), start=1):
            xi[i] = a * xi[i - 1] + np.sqrt(1 - a * a) * xi[i]
    scores = (np.sqrt(1 - nugget) * xi + np.sqrt(nugget) * rng.standard_normal((n, rank))) * np.sqrt(variances)
    owner = np.repeat(np.arange(n), rng.integers(points[0], points[1] + 1, n))
    t = top * rng.random(len(owner))
    y = mean(t) + np.sum(scores[owner] * modes(t, rank), axis=1)
    y += (noise(t) if callable(noise) else noise) * rng.standard_normal(len(t))
    curves = mean(GRID) + scores @ modes(GRID, rank).T
    if extra:
        y, curves = y + extra(day[owner], t), curves + extra(day[:, None], GRID)
    return World(ragged(owner, t, y, day), day, scores, curves)


def rough(
    seed: int, n: int, points: int = 60, spread: float = 0.3, length: float = 0.02, noise: float = 0.1
) -> tuple[World, np.ndarray]:
    """Independent profiles with Ornstein-Uhlenbeck fine structure, and that structure on FINE_GRID."""
    rng, memory = np.random.default_rng(seed), np.exp(-FINE_GRID[1] / length)
    day, scores = np.arange(float(n)), rng.standard_normal((n, 3)) * np.sqrt([1, 0.4, 0.15])
    fine = spread * rng.standard_normal((len(FINE_GRID), n))
    for k in range(1, len(fine)):
        fine[k] = memory * fine[k - 1] + np.sqrt(1 - memory**2) * fine[k]
    curves = mean(FINE_GRID) + scores @ modes(FINE_GRID, 3).T + fine.T
    owner, place = np.nonzero(rng.random(curves.shape) < points / len(FINE_GRID))
    ds = ragged(owner, FINE_GRID[place], curves[owner, place] + noise * rng.standard_normal(len(owner)), day)
    return World(ds, day, scores, curves[:, np.rint(GRID / FINE_GRID[1]).astype(int)]), fine.T


def awkward(kind: str, seed: int) -> tuple[xr.Dataset, tuple[np.ndarray, ...]]:
    """Training profiles, and the profile, level and value of held-out points."""
    rng = np.random.default_rng(seed)
    n, m = (100, 150) if kind == "fine structure" else (200, 40)
    day, t = 10.0 * np.arange(n), rng.random((n, m))
    train = rng.random((n, m)) < 7 / m
    if kind == "standard levels":
        t, train = np.tile([0, 0.1, 0.25, 0.45, 0.7, 1], (n, 1)), rng.random((n, 6)) < 0.75

    def each() -> np.ndarray:
        return rng.standard_normal((n, 1))

    y = 4 + 8 * np.exp(-2 * t) + 0.5 * each() * np.exp(-t) + 0.3 * each() * np.cos(4 * t)
    y += (0.03 if kind in ("surface layer", "fine structure") else 0.2) * rng.standard_normal(t.shape)
    if kind == "surface layer":
        warmth = 8 * np.maximum(np.sin(2 * np.pi * day / 365.25), 0)[:, None] ** 2 * np.exp(0.2 * each())
        y += warmth / (1 + np.exp((t - rng.uniform(0.04, 0.12, (n, 1))) / 0.012))
        train &= (t > 0.15) | (rng.random(t.shape) < 0.6)
    if kind == "fine structure":
        y += sum(0.6 / k * each() * np.cos(np.pi * k * t + rng.uniform(0, 7, (n, 1))) for k in range(5, 60))
        train = t < np.where(rng.random((n, 1)) < 1 / 3, rng.uniform(0.3, 0.9, (n, 1)), 1)
    if kind == "outliers":
        y.flat[rng.choice(np.flatnonzero(train), 8, replace=False)] += rng.choice([-1, 1], 8) * rng.uniform(5, 40, 8)
    owner = np.broadcast_to(np.arange(n)[:, None], t.shape)
    return ragged(owner[train], t[train], y[train], day), (owner[~train], t[~train], y[~train])


def inside(estimate: ArrayLike, error: ArrayLike, truth: ArrayLike) -> float:
    """The share of the truth inside the 95% bands."""
    return float(np.mean(np.abs(np.asarray(estimate) - truth) < 1.96 * np.asarray(error)))
