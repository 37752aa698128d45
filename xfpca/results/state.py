"""What a fit's methods work from, written into its Dataset and read back."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.choice import SOLVERS
from xfpca.correlation.solver import Solver
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts import Clock
from xfpca.model.envelope import Envelope
from xfpca.model.fine import Fine, Texture
from xfpca.model.frame import SCALES, Frame
from xfpca.model.model import Model
from xfpca.model.terms import Terms
from xfpca.model.uncertainty import Uncertainty
from xfpca.posterior.surprise import Tails
from xfpca.results import checks
from xfpca.results.migration import migrated
from xfpca.results.schema import FORMAT, Subject
from xfpca.stats.block import Floats, Ints
from xfpca.stats.splines import Basis

CURVES = ("mean", "loadings", "log_noise")


@dataclass(frozen=True, eq=False)
class FitState:
    """All that a fit knows, apart from its own profiles."""

    subject: Subject
    frame: Frame
    model: Model
    uncertainty: Uncertainty
    solver: Solver
    tails: Tails
    signs: Floats | float = 1.0  # of each mode as the user now has it

    @property
    def score_unit(self) -> float:
        """A score in the user's units, over the same in standardised ones."""
        return self.frame.spread * self.frame.length**0.5

    @property
    def score_units(self) -> Floats:
        """Each mode's score, in the user's units and sign, over the standardised one."""
        return self.signs * self.score_unit * np.sqrt(self.model.variances)

    def rows(self, levels: Floats) -> Floats:
        """The basis functions at the user's levels; NaN outside the domain."""
        return self.frame.on_levels(levels, self.model.basis.at)

    def noise_variance(self, levels: Floats) -> Floats:
        return self.frame.spread**2 * self.frame.on_levels(levels, self.model.noise_variance)

    def fine_variance(self, levels: Floats) -> Floats:
        return self.frame.spread**2 * self.frame.on_levels(levels, self.model.fine_variance)

    def arrays(self) -> dict[str, Floats]:
        model = self.model
        parts = {"breaks": model.basis.breaks} | {name: getattr(model, name) for name in CURVES}
        if model.reach is not None:
            parts["reach"] = model.reach
        for prefix, record in (
            ("fine", model.fine),
            ("texture", model.texture),
            ("envelope", model.envelope),
            ("tails", self.tails),
        ):
            parts |= {f"{prefix}_{name}": values for name, values in (vars(record) if record else {}).items()}
        parts |= vars(self.uncertainty) | vars(self.solver)
        return {f"model_{name}": np.array(values) for name, values in parts.items()}

    def attrs(self) -> dict[str, Any]:
        subject, frame, terms = self.subject, self.frame, self.model.terms
        clock = {}
        if subject.clock:
            clock = {"model_calendar": subject.clock.calendar, "model_time_units": subject.clock.units}
        return {
            "xfpca_format": FORMAT,
            "variable": subject.name,
            "variable_long_name": subject.title,
            "variable_units": subject.units,
            "level": subject.level,
            "scale": frame.scale,
            "domain": [frame.low, frame.high],
            "trend": int(terms.trend),
            "harmonics": terms.harmonics,
            "model_offset": frame.offset,
            "model_spread": frame.spread,
            "model_trend_origin": terms.middle,
            "model_trend_span": terms.span,
            "model_year": terms.year,
            "model_degree": self.model.basis.degree,
            "model_fine": int(self.model.fine is not None),
            "model_enveloped": len(self.model.envelope.level) if self.model.envelope else 0,
            "model_robust": int(self.model.robust),
            "model_restrained": int(self.model.reach is not None),
        } | clock


def is_fit(ds: xr.Dataset) -> bool:
    return "xfpca_format" in ds.attrs


def stored_state(fit: xr.Dataset) -> FitState:
    if not is_fit(fit):
        raise DataError(
            "This Dataset is not a fit: it has no 'xfpca_format' attribute. Call fit = ds.fpca.fit(...) first, "
            "or open a file that was written by fit.to_netcdf(...)."
        )
    fit = migrated(fit)
    subject = _subject(fit)
    offset, spread = checks.number(fit, "model_offset"), checks.number(fit, "model_spread", positive=True)
    frame = Frame(subject.scale, *checks.domain(fit, subject.scale), offset, spread)
    model = _model(fit)
    uncertainty, solver = _record(fit, Uncertainty), _record(fit, SOLVERS[checks.text(fit, "correlation", SOLVERS)])
    checks.require_sizes(fit, model.basis.size, len(model.terms), model.rank)
    return FitState(subject, frame, model, uncertainty, solver, _record(fit, Tails, "model_tails"))


def _record(fit: xr.Dataset, kind: type, prefix: str = "model") -> Any:
    """A dataclass, from the variables that are named after its fields."""
    return kind(*(checks.array(fit, f"{prefix}_{part.name}")[()] for part in fields(kind)))


def _subject(fit: xr.Dataset) -> Subject:
    level = checks.text(fit, "level")
    if "mean_profile" in fit and fit["mean_profile"].ndim == 1:  # the user may have renamed it
        level = str(fit["mean_profile"].dims[0])
    checks.require(fit, level)
    clock = None
    if {"model_calendar", "model_time_units"} & fit.attrs.keys():
        clock = Clock(checks.text(fit, "model_calendar"), checks.text(fit, "model_time_units"))
    name, title, units = (checks.text(fit, key) for key in ("variable", "variable_long_name", "variable_units"))
    return Subject(name, title, units, level, dict(fit[level].attrs), checks.text(fit, "scale", SCALES), clock)


def _model(fit: xr.Dataset) -> Model:
    terms = Terms(
        bool(checks.count(fit, "trend")),
        checks.count(fit, "harmonics"),
        checks.number(fit, "model_trend_origin"),
        checks.number(fit, "model_trend_span", positive=True),
        checks.number(fit, "model_year", positive=True),
    )
    breaks, mean, loadings, log_noise = (checks.array(fit, f"model_{part}") for part in ("breaks", *CURVES))
    reach = checks.array(fit, "model_reach") if checks.count(fit, "model_restrained") else None
    basis, robust = Basis(breaks, checks.degree(fit)), bool(checks.count(fit, "model_robust"))
    envelope = _record(fit, Envelope, "model_envelope") if checks.count(fit, "model_enveloped") else None
    model = Model(basis, terms, mean, loadings, log_noise, robust, reach, envelope)
    if checks.count(fit, "model_fine"):
        return replace(model, fine=_record(fit, Fine, "model_fine"), texture=_record(fit, Texture, "model_texture"))
    return model


def chosen_modes(fit: xr.Dataset, rank: int) -> Ints:
    """The places in the model of the modes that are still in the Dataset."""
    modes = np.atleast_1d(fit["mode"].values) if "mode" in fit.variables else np.zeros(0)
    if not len(modes) or len(set(modes)) < len(modes) or not np.isin(modes, np.arange(1, rank + 1)).all():
        raise ArgumentError(
            f"The fit's mode coordinate is {modes.tolist()}, but must hold distinct numbers from 1 to {rank}. "
            "Select modes with fit.sel(mode=[1, 2]), without drop=True."
        )
    return modes.astype(np.int64) - 1


def modes_for_points(fit: xr.Dataset, rank: int) -> Ints:
    """Those with which measured profiles are completed: all, even past ``n_modes=``, unless some were deselected."""
    chosen = chosen_modes(fit, rank)
    return np.arange(rank) if len(chosen) == checks.count(fit, "n_modes") else chosen
