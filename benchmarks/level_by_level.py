"""Two usual ways to map profiles, as baselines for maps.py.

Both interpolate the profiles to common levels, take off a local regression, and krige what is left at each level.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from xfpca.correlation.solver import POSITION, SERIES, TIME, Places

REGRESSED, NEIGHBOURS, AVERAGED = 300, 30, 200  # profiles in a local regression, a kriging and a local variance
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


def anomalies_of(train: pd.DataFrame, at: pd.DataFrame, levels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The keys of the profiles and of the places, the profiles' anomalies at the levels, and the mean at the places."""
    profiles = train.sort_values("level").groupby("profile")
    values = np.array([np.interp(levels, points.level, points.value, np.nan, np.nan) for _, points in profiles])
    keys, wanted = keys_of(profiles.first()), keys_of(at)
    at_profiles, at_places = np.split(local_mean(keys, values, np.vstack([keys, wanted])), [len(keys)])
    return keys, wanted, values - at_profiles, at_places


def kriged(
    keys: np.ndarray, anomalies: np.ndarray, at: np.ndarray, km: float, days: float, nugget: float
) -> np.ndarray:
    """Simple kriging from the nearest profiles of other platforms, with an exponential covariance."""
    known, wanted = (np.c_[rows[:, POSITION] / km, rows[:, TIME] / days] for rows in (keys, at))
    nearest = cKDTree(known).query(wanted, min(4 * NEIGHBOURS, len(keys)))[1]
    estimate = np.empty((len(at), anomalies.shape[1]))
    for row, near in enumerate(nearest):
        near = near[keys[near, SERIES] != at[row, SERIES]][:NEIGHBOURS]
        covariance = np.exp(-cdist(known[near], known[near])) + nugget * np.eye(len(near))
        weights = np.linalg.solve(covariance, np.exp(-np.linalg.norm(known[near] - wanted[row], axis=1)))
        estimate[row] = weights @ np.nan_to_num(anomalies[near])
    return estimate


def locally_kriged(train: pd.DataFrame, at: pd.DataFrame, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and the variances of a measurement, on (place, level), from a plain loop over the places.

    The scales are the best of a grid, by cross-validation. The variance is that of the errors at the nearest profiles.
    """
    keys, wanted, anomalies, mean = anomalies_of(train, at, levels)
    keys[:, SERIES], wanted[:, SERIES] = pd.factorize(train.groupby("profile").series.first())[0], -1
    some, candidates = slice(None, None, len(keys) // 300 + 1), product((50, 150, 450, 1350), (1, 15, 60), (0.2, 1))
    best = min(candidates, key=lambda c: np.nanmean((anomalies[some] - kriged(keys, anomalies, keys[some], *c)) ** 2))
    squares = np.ma.masked_invalid(anomalies - kriged(keys, anomalies, keys, *best)) ** 2
    nearest = cKDTree(keys[:, POSITION]).query(wanted[:, POSITION], min(AVERAGED, len(keys)))[1]
    variance = np.array(
        [np.where(squares[near].count(0) > 5, squares[near].mean(0), squares.mean(0)) for near in nearest]
    )
    return mean + kriged(keys, anomalies, wanted, *best), variance


def mapped(train: pd.DataFrame, at: pd.DataFrame, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and the variances of a measurement, on (place, level), from a Gaussian process at each level."""
    import gpboost  # only this part needs it

    keys, wanted, anomalies, estimate = anomalies_of(train, at, levels)
    variance = np.empty_like(estimate)
    for level, anomaly in enumerate(anomalies.T):
        known = np.isfinite(anomaly)
        process = gpboost.GPModel(
            gp_coords=keys[known, TIME:],  # time, and then the place
            cov_function="matern_space_time",
            cov_fct_shape=0.5,
            gp_approx="vecchia",
            num_neighbors=min(NEIGHBOURS, int(known.sum()) - 1),
        )
        process.fit(y=anomaly[known])
        prediction = process.predict(gp_coords_pred=wanted[:, TIME:], predict_var=True, predict_response=True)
        estimate[:, level] += prediction["mu"]
        variance[:, level] = prediction["var"]
    return estimate, variance
