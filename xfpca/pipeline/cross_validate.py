"""The paper's steps one at a time: the points, presmoothing, the covariance, cross-validation, and rho."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.choice import no_times
from xfpca.errors import ArgumentError
from xfpca.kernel import tuning
from xfpca.kernel.estimators import PAPER_BAND
from xfpca.kernel.presmoothing import Presmoother, density_features, presmoothed
from xfpca.layouts import as_ragged
from xfpca.model.terms import Terms
from xfpca.pipeline import arguments
from xfpca.pipeline.fit import Options, band_of, fit
from xfpca.pipeline.reading import computing, look_at, prepared, read_profiles
from xfpca.results.portable import evenly_chunked
from xfpca.results.profiles import require_room
from xfpca.stats.sums import piecewise

ESTIMATORS = ("pairs", "merged", "naive")
USUAL_MODES_TRIED = 8
MOST_BANDWIDTHS = 100


@computing
def profiles(ds: xr.Dataset, variable: str | None, keywords: Mapping[str, Any]) -> xr.Dataset:
    source = read_profiles(ds, arguments.selection_of(variable, keywords))
    if source.likely_good:
        look_at(source)  # for its warning
    return as_ragged(source)


@computing
def presmooth(ds: xr.Dataset, variable: str | None, bandwidth: Any, keywords: Mapping[str, Any]) -> xr.DataArray:
    source, subject, data = prepared(ds, arguments.selection_of(variable, keywords, ["bandwidth"]))
    frame, grid = data.frame, arguments.output_grid(keywords.get("grid"), data.frame)
    if not source.lazy:
        require_room(len(source.time), len(grid), "or get it lazily with ds.chunk().fpca.presmooth()")
    centred, h = tuning.with_bandwidth(data, "pairs", PAPER_BAND, arguments.unit_bandwidth(bandwidth, frame))
    smoother, mean = Presmoother(h), centred.mean
    ones = data.all_profiles.total(piecewise, density_features, smoother) / data.survey.profiles
    blend = frame.on_levels(grid, lambda t: smoother.blend(t) * smoother.inverse_density(ones, t)[:, None])
    centre = frame.offset + frame.spread * frame.on_levels(grid, mean.basis.at) @ mean.coefficients[:, 0]
    anomalies = data.blocks.map(tuning.anomalies, mean)
    parts = anomalies.map(presmoothed, smoother, frame.spread * mean.spread * blend, centre)
    curves = subject.variable("presmoothed", parts.array((len(grid),)) if source.lazy else np.vstack(parts.gather()))
    coords = subject.levels(grid) | subject.labels(source.labels)
    return xr.DataArray(evenly_chunked(curves), coords, name=source.name).assign_attrs(bandwidth=h * frame.length)


@computing
def covariance(
    ds: xr.Dataset, variable: str | None, estimator: str, bandwidth: Any, band: Any, keywords: Mapping[str, Any]
) -> xr.DataArray:
    band = band_of(band, arguments.one_of("estimator", estimator, ESTIMATORS))
    _, subject, data = prepared(ds, arguments.selection_of(variable, keywords, ["estimator", "bandwidth", "band"]))
    frame, grid = data.frame, arguments.output_grid(keywords.get("grid"), data.frame)
    centred, h = tuning.with_bandwidth(data, estimator, band, arguments.unit_bandwidth(bandwidth, frame), whole=True)
    chosen, moments = centred.moments(h)
    t = frame.on_levels(grid, np.positive)
    inside, surface = ~np.isnan(t), np.full((len(t), len(t)), np.nan)
    surface[np.ix_(inside, inside)] = (frame.spread * centred.mean.spread) ** 2 * chosen.surface(moments, t[inside])
    result = xr.DataArray(subject.variable("covariance", (surface + surface.T) / 2), subject.levels(grid, twice=True))
    return result.rename("covariance").assign_attrs(estimator=estimator, bandwidth=h * frame.length)


@computing
def cross_validate(
    ds: xr.Dataset,
    variable: str | None,
    *,
    bandwidths: Any,
    n_modes: Any,
    estimator: str,
    band: Any,
    loss: str,
    target: str,
    exact: bool,
    keywords: Mapping[str, Any],
) -> xr.DataArray:
    band = band_of(band, arguments.one_of("estimator", estimator, ESTIMATORS))
    loss, exact = arguments.one_of("loss", loss, ("kl", "prediction")), arguments.flag("exact", exact)
    whole = arguments.one_of("target", target, ("modes", "covariance")) == "covariance"
    counts = _counts(USUAL_MODES_TRIED if n_modes is None else n_modes)
    own = ("bandwidths", "n_modes", "estimator", "band", "loss", "target", "exact")
    _, subject, data = prepared(ds, arguments.selection_of(variable, keywords, own))
    frame = data.frame
    widths = tuning.BANDWIDTHS[-2::-1] * frame.length if bandwidths is None else bandwidths
    widths = arguments.finite("bandwidths", widths, MOST_BANDWIDTHS)
    shares = np.array([arguments.unit_bandwidth(width, frame, "bandwidths") for width in widths])
    centred = tuning.centre(data.all_profiles, data.levels, Terms(), estimator, band)
    scores = tuning.cross_validate(centred, shares, counts, whole, exact, loss)
    unit = frame.spread * centred.mean.spread
    # The Kullback-Leibler loss is a log density, to which each point adds the logarithm of its unit.
    points = data.survey.points / data.survey.profiles
    scores = scores + points * np.log(unit) if loss == "kl" else scores * unit**2
    coords = subject.variables({"bandwidth": widths} | ({} if whole else {"n_modes": counts}))
    table = subject.variable(loss, scores[:, 0] if whole else scores, list(coords))
    return xr.DataArray(table, coords, name="score").assign_attrs(estimator=estimator, target=target, exact=int(exact))


def _counts(n_modes: Any) -> list[int]:
    """One number stands for all up to it."""
    given = arguments.as_array("n_modes", n_modes, arguments.MOST_MODES_ASKED)
    counts = [
        arguments.whole("n_modes", count, 1, arguments.MOST_MODES_ASKED) for count in np.atleast_1d(given).tolist()
    ]
    if not counts:
        raise ArgumentError("n_modes= is empty. Give the numbers of modes to try, or leave it out.")
    return counts if given.ndim else list(range(1, counts[0] + 1))


def correlation(ds: xr.Dataset, variable: str | None, options: Options, keywords: Mapping[str, Any]) -> xr.DataArray:
    if options.correlation == "none":
        raise ArgumentError('correlation="none" leaves time out, so there is no correlation to give. Leave it out.')
    fitted = fit(ds, variable, options, keywords)
    if "correlation" not in fitted:
        raise no_times("The correlation in time")
    return fitted["correlation"]
