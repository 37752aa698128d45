"""The fit's Dataset, in the user's names and units."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.choice import InTime
from xfpca.layouts import Source
from xfpca.model.standard_errors import Errors
from xfpca.model.uncertainty import pointwise
from xfpca.results import profiles
from xfpca.results.portable import evenly_chunked
from xfpca.results.schema import PUBLIC, STATE
from xfpca.results.state import FitState
from xfpca.stats.block import Floats


def of_levels(state: FitState, errors: Errors, grid: Floats, shown: int) -> dict[str, Any]:
    """The terms of the mean, the first ``shown`` modes, and the noise."""
    model, frame, rows = state.model, state.frame, state.rows(grid)
    terms, clock = model.terms, state.subject.clock
    values, spreads = frame.spread * (rows @ model.mean).T, frame.spread * np.sqrt(pointwise(errors.terms, rows))
    found = {"mean_profile": frame.offset + values[0], "mean_profile_error": spreads[0]}
    if terms.trend:
        rate = (terms.year if clock and clock.calendar else 1.0) / terms.span
        found |= {"trend": rate * values[1], "trend_error": rate * spreads[1]}
    if terms.harmonics:
        found["harmonic"] = np.arange(1, terms.harmonics + 1, dtype=np.int32)
        for first, name in enumerate(("harmonic_cos", "harmonic_sin"), start=1 + terms.trend):
            found |= {name: values[first::2], f"{name}_error": spreads[first::2]}
    loadings, variances = (rows @ model.loadings)[:, :shown], model.variances[:shown]
    return found | {
        "mode": np.arange(1, shown + 1, dtype=np.int32),
        "components": (loadings / np.sqrt(variances * frame.length)).T,
        "explained_variance": state.score_unit**2 * variances,
        "explained_variance_ratio": variances / model.variances.sum(),
        "explained_variance_error": state.score_unit**2 * variances * errors.variances[:shown],
        "covariance": frame.spread**2 * (loadings @ loadings.T),
        "noise_variance": state.noise_variance(grid) + state.fine_variance(grid),
        "fine_variance": state.fine_variance(grid),
        "fine_length": model.texture.length * frame.length if model.texture else 0.0,
    }


def of_time(timed: InTime, effective_size: float, shown: int) -> dict[str, Any]:
    """Where the profiles are taken as independent, the time scale is zero and the nugget one, without error."""
    timescale, free = timed.timescale[:shown].copy(), timed.correlogram
    return {
        "lag": free.lag,
        "correlation": free.rho,
        "correlation_error": free.error,
        "correlation_model": timed.separable,
        "timescale": timescale,
        "timescale_error": timescale * timed.errors[:shown, 0],
        "nugget": timed.nugget[:shown].copy(),
        "nugget_error": timed.errors[:shown, 1].copy(),
        "separability_pvalue": timed.pvalue,
        "effective_sample_size": effective_size,
    }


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
        subject.levels(grid, twice=True) | subject.labels(source.labels),
        description | attrs | state.attrs(),
    )
