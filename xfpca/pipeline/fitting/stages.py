"""What the stages of a fit hand on to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from xfpca.correlation.solver import Places
from xfpca.layouts import Source
from xfpca.model.covariates import Covariate
from xfpca.model.joint import Modes, ScoreErrors
from xfpca.model.standard_errors import ChannelErrors
from xfpca.model.terms import Terms
from xfpca.pipeline.fitting.channels import ChannelFit, PreparedVariable
from xfpca.pipeline.options import Options
from xfpca.posterior.scores import ScoredProfiles
from xfpca.posterior.surprise import Tails
from xfpca.sea_floor.floor import SeaFloor
from xfpca.stats.block import Bools, Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that is known before anything is estimated."""

    options: Options
    source: Source  # of the first variable, which has the labels of the profiles
    year: float | None  # its length on the profiles' clock
    variables: Sequence[PreparedVariable]
    weights: Sequence[float | None]  # the user's, for each variable
    listed: bool  # whether the user gave a list of variables
    terms: Terms
    covariates: Sequence[Covariate]
    places: Places
    sea_floor: SeaFloor | None
    levels: Floats  # at which the fit reports its curves

    @property
    def lazy(self) -> bool:
        return any(variable.source.lazy for variable in self.variables)


@dataclass(frozen=True, eq=False)
class SharedScores:
    """The fitted channels, the modes that they share, and each profile's evidence on the scores of those."""

    fits: list[list[ChannelFit]]  # the channels of each variable
    modes: Modes
    scored: ScoredProfiles
    covariates: Sequence[Covariate]

    @property
    def channels(self) -> list[ChannelFit]:
        return list(chain(*self.fits))

    @property
    def is_ordinary(self) -> Bools:
        """Which profiles shape the estimates: those that have points, and are not gross outliers."""
        return self.scored.used & ~self.scored.gross


@dataclass(frozen=True, eq=False)
class Solution:
    """What follows once the correlation between the profiles is known."""

    errors: Mapping[ChannelFit, ChannelErrors]  # of each channel's curves
    variance_errors: Floats  # of each mode's variance, relative to it
    score_errors: ScoreErrors
    tails: Tails
    arrays: dict[str, Any]  # the fit's variables that have a row for each profile
    attrs: dict[str, Any]  # what the scores and the positions show, for the hints of the summary
