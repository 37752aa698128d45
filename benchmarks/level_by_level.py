"""The usual way to map profiles, for space.py: interpolate to levels, take off a local mean, and krige each level."""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from xfpca.correlation.solver import POSITION, TIME, Places

REGRESSED, NEIGHBOURS = 300, 30  # profiles in a local regression, and in Vecchia's approximation
YEAR = 365.2425


def keys_of(profiles: pd.DataFrame) -> np.ndarray:
    days = (profiles.time.values - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    return Places(days, np.zeros(len(days), int), profiles[["latitude", "longitude"]].to_numpy(float)).keys


def local_mean(keys: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A weighted quadratic in place, with two harmonics if the record is over a year long. NaN values are skipped."""
    distances, nearest = cKDTree(keys[:, POSITION]).query(at[:, POSITION], min(REGRESSED, len(keys)))
    harmonics = 2 * np.pi / YEAR * np.arange(1, 3 if np.ptp(keys[:, TIME]) > YEAR else 1)
    known, overall = np.isfinite(values), np.nanmean(values, axis=0)
    departures, means = np.nan_to_num(values - overall), np.empty((len(at), values.shape[1]))
    for row, (here, distance, near) in enumerate(zip(at, distances, nearest, strict=True)):
        reach, tangents = 1.01 * distance[-1] + 1, np.linalg.svd(here[None, POSITION])[2][1:]
        x, y = tangents @ (keys[near, POSITION] - here[POSITION]).T / reach
        phase = np.outer(harmonics, keys[near, TIME] - here[TIME])
        terms = np.stack([x**0, x, y, x * x, x * y, y * y, *np.sin(phase), *(np.cos(phase) - 1)])  # 0 here, but for one
        weighted = terms * ((1 - (distance / reach) ** 3) ** 3 * known[near].T)[:, None]
        gram = weighted @ terms.T + 0.1 * np.eye(len(terms))
        means[row] = np.linalg.solve(gram, weighted @ departures[near].T[..., None])[:, 0, 0]
    return overall + means


def mapped(train: pd.DataFrame, at: pd.DataFrame, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and the variances of a measurement: (place, level)."""
    import gpboost  # only this part needs it

    profiles = train.sort_values("level").groupby("profile")
    values = np.array([np.interp(levels, own.level, own.value, np.nan, np.nan) for _, own in profiles])
    keys, wanted = keys_of(profiles.first()), keys_of(at)
    usual, estimate = np.split(local_mean(keys, values, np.vstack([keys, wanted])), [len(keys)])
    variance = np.empty_like(estimate)
    for level, anomaly in enumerate((values - usual).T):
        known = np.isfinite(anomaly)
        process = gpboost.GPModel(
            gp_coords=keys[known, TIME:],  # time, and then the place
            cov_function="matern_space_time",
            cov_fct_shape=0.5,
            gp_approx="vecchia",
            num_neighbors=min(NEIGHBOURS, int(known.sum()) - 1),
        )
        process.fit(y=anomaly[known])
        found = process.predict(gp_coords_pred=wanted[:, TIME:], predict_var=True, predict_response=True)
        estimate[:, level] += found["mu"]
        variance[:, level] = found["var"]
    return estimate, variance
