"""What a fit's methods work from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.solver import Solver
from xfpca.errors import ArgumentError
from xfpca.model.covariates import Covariate, Predictors
from xfpca.model.evidence import Columns
from xfpca.model.frame import Frame
from xfpca.model.joint import Modes, ScoreErrors
from xfpca.posterior.quantity import Quantity
from xfpca.posterior.surprise import Tails
from xfpca.results import channels, checks, portable
from xfpca.results.schema import DESCRIBED, Subject
from xfpca.sea_floor.floor import SeaFloor
from xfpca.stats.block import Floats, Ints


@dataclass(frozen=True, eq=False)
class Variable(Quantity):
    """One fitted variable: its channels, its names and units, and the record of its fit."""

    subject: Subject
    attrs: Mapping[str, Any]  # how it was read, what was dropped, and what the fit chose for it

    @property
    def record(self) -> xr.Dataset:
        """The attributes, as ``checks`` takes them."""
        return xr.Dataset(attrs=self.attrs)


@dataclass(frozen=True, eq=False)
class FitState:
    """All that a fit knows, apart from its own profiles."""

    variables: Sequence[Variable]  # all that were fitted
    shown: Sequence[Variable]  # those that the user has selected
    stacked: bool  # whether results have the dimension ``variable``
    listed: bool  # whether the fit was of a list
    score_errors: ScoreErrors
    solver: Solver
    tails: Tails
    sea_floor: SeaFloor | None = None
    covariates: Sequence[Covariate] = ()
    predictors: Predictors | None = None
    signs: Floats | float = 1.0  # of each mode as the user now has it

    @cached_property
    def modes(self) -> Modes:
        return Modes([channel for variable in self.variables for channel in variable.channels])

    @property
    def columns(self) -> Columns:
        return Columns(self.modes.rank, self.solver.bands * len(self.modes.shares))

    @cached_property
    def subject(self) -> Subject:
        return Subject.of_all([variable.subject for variable in self.shown])

    @property
    def frame(self) -> Frame:
        """The frame of the levels, whose domain spans those of the selected variables."""
        return Frame.spanning([variable.frame for variable in self.shown])

    @property
    def has_levels(self) -> bool:
        return self.frame.has_levels

    @property
    def prefixes(self) -> list[str]:
        """The prefix under which the fit keeps each channel's state."""
        return channels.prefixes(len(self.modes.shares), self.predictors is not None)

    @property
    def is_linear(self) -> bool:
        return all(variable.values.name == "linear" for variable in self.shown)

    @property
    def only(self) -> Variable:
        if len(self.shown) > 1:
            raise ArgumentError(
                f"The fit holds {self.subject.name}, and this takes one variable. "
                f"Select it first, as in fit.sel(variable={self.shown[0].subject.name!r})."
            )
        return self.shown[0]

    @property
    def score_unit(self) -> float:
        """A score in the user's units, over the same in standardised ones."""
        frame = self.shown[0].frame
        return 1.0 if self.subject.pure_scores else frame.spread * frame.length**0.5

    @property
    def score_units(self) -> Floats:
        """Each mode's score, in the user's units and sign, over the standardised one."""
        return self.signs * self.score_unit * np.sqrt(self.modes.variances)

    def stack(self, per_variable: Sequence[xr.Variable]) -> xr.Variable:
        """Stack the selected variables' arrays along ``variable``, if results have it.

        The attributes are those of the first.
        """
        if not self.stacked:
            return per_variable[0]
        return xr.Variable.concat(per_variable, "variable", combine_attrs="override")

    def names(self, subjects: Sequence[Subject] = ()) -> dict[str, xr.Variable]:
        """The coordinates that say which variable a result is of. ``subjects`` stand in for those shown."""
        subjects = subjects or [variable.subject for variable in self.shown]
        names, units = [subject.name for subject in subjects], [subject.units for subject in subjects]
        if not self.stacked:
            return {"variable": portable.label((), names[0], {"long_name": "variable"})} if self.listed else {}
        descriptions = {subject.name: {key: getattr(subject, key) for key in DESCRIBED} for subject in subjects}
        attrs = {"long_name": "variable", "descriptions": json.dumps(descriptions)}  # for by_variable()
        return {
            "variable": portable.label("variable", names, attrs),
            "units": portable.label("variable", list(map(portable.plain_units, units)), {"long_name": "units"}),
        }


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
    """The modes that complete measured profiles: all, even past ``n_modes=``, unless the user has selected some."""
    chosen = chosen_modes(fit, rank)
    return np.arange(rank) if len(chosen) == checks.count(fit, "n_modes") else chosen
