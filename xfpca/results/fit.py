"""The fit's Dataset, in the user's names and units."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.choice import InTime
from xfpca.correlation.solver import Places
from xfpca.correlation.space.description import InSpace
from xfpca.correlation.space.shapes import PARTS
from xfpca.layouts import Source
from xfpca.model.standard_errors import Errors
from xfpca.model.uncertainty import pointwise
from xfpca.results import profiles
from xfpca.results.portable import evenly_chunked
from xfpca.results.schema import OF_SPACE, PUBLIC, STATE
from xfpca.results.state import FitState
from xfpca.stats.block import Floats


def curves_on(state: FitState, levels: Floats) -> dict[str, Floats]:
    """The terms of the mean, all the modes, and what they leave."""
    model, frame, rows = state.model, state.frame, state.rows(levels)
    found = _by_term(state, frame.spread * (rows @ model.mean).T)
    return found | {
        "mean_profile": frame.offset + found["mean_profile"],
        "components": (rows @ model.loadings / np.sqrt(model.variances * frame.length)).T,
        "noise_variance": state.noise_variance(levels) + state.fine_variance(levels),
        "fine_variance": state.fine_variance(levels),
    }


def _by_term(state: FitState, values: Floats, suffix: str = "") -> dict[str, Floats]:
    terms, clock = state.model.terms, state.subject.clock
    found = {"mean_profile": values[0]}
    if terms.trend:
        found["trend"] = values[1] * (terms.year if clock and clock.calendar else 1.0) / terms.span
    if terms.harmonics:
        found |= {"harmonic_cos": values[1 + terms.trend :: 2], "harmonic_sin": values[2 + terms.trend :: 2]}
    return {name + suffix: own for name, own in found.items()}


def of_levels(state: FitState, errors: Errors, grid: Floats, shown: int) -> dict[str, Any]:
    """The curves with their errors, and the first ``shown`` modes."""
    model, frame, rows = state.model, state.frame, state.rows(grid)
    found: dict[str, Any] = curves_on(state, grid) | _by_term(
        state, frame.spread * np.sqrt(pointwise(errors.terms, rows)), "_error"
    )
    if model.terms.harmonics:
        found["harmonic"] = np.arange(1, model.terms.harmonics + 1, dtype=np.int32)
    loadings, variances = (rows @ model.loadings)[:, :shown], model.variances[:shown]
    return found | {
        "mode": np.arange(1, shown + 1, dtype=np.int32),
        "components": found["components"][:shown],
        "explained_variance": state.score_unit**2 * variances,
        "explained_variance_ratio": variances / model.variances.sum(),
        "explained_variance_error": state.score_unit**2 * variances * errors.variances[:shown],
        "covariance": frame.spread**2 * (loadings @ loadings.T),
        "fine_length": model.texture.length * frame.length if model.texture else 0.0,
    }


def of_time(timed: InTime, effective_size: float, shown: int) -> dict[str, Any]:
    """Where the profiles are taken as independent, the time scale is zero and the nugget one, without error.

    A time scale is known to within a factor. Two of its errors reach to the far end of that interval.
    """
    timescale, free = timed.timescale[:shown].copy(), timed.correlogram
    return {
        "lag": free.lag,
        "correlation": free.rho,
        "correlation_error": free.error,
        "correlation_model": timed.separable,
        "timescale": timescale,
        "timescale_error": timescale * np.expm1(np.minimum(2 * timed.errors[:shown, 0], 5.0)) / 2,
        "nugget": timed.nugget[:shown].copy(),
        "nugget_error": timed.errors[:shown, 1].copy(),
        "separability_pvalue": timed.pvalue,
        "effective_sample_size": effective_size,
    }


def of_space(spaced: InSpace, places: Places, effective_size: float, shown: int) -> dict[str, Any]:
    found = {
        "part": np.array(PARTS, object),
        "variance_share": spaced.shares[:shown],
        "length_scale": spaced.length[:shown],
        "distance": spaced.distance,
        "distance_correlation": spaced.free,
        "distance_correlation_model": spaced.modelled,
        "effective_sample_size": effective_size,
        "model_latitude": places.degrees[:, 0].copy(),
        "model_longitude": places.degrees[:, 1].copy(),
    }
    return found if spaced.timescale is None else found | {"timescale": spaced.timescale[:shown]}


def assemble(state: FitState, source: Source, grid: Floats, found: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    """``found`` holds the data of the variables by name; the scores and the state are added here."""
    subject = state.subject
    variables = subject.variables(found | state.arrays() | {"model_time": source.time.copy()})
    variables = {name: evenly_chunked(variable) for name, variable in variables.items()}
    variables |= profiles.scores(state, variables["model_posterior"], variables["model_time"], found["mode"] - 1)
    if "trend" in variables and subject.clock:
        origin = subject.clock.labels([state.model.terms.middle])[0]
        variables["trend"].attrs["origin"] = str(origin) if subject.clock.calendar else float(origin)
    description = {
        "Conventions": "CF-1.11",
        "title": f"Functional principal components of {subject.title}",
        "history": f"Fitted by xfpca {version('xfpca')}",  # with no date, so that equal fits are identical
    }
    return xr.Dataset(
        {name: variables[name] for name in PUBLIC | STATE if name in variables},
        subject.levels(grid, twice=True) | subject.labels(source.labels, OF_SPACE & variables.keys()),
        description | attrs | state.attrs(),
    )
