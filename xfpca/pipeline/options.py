"""The keywords of ``fit`` that say what the model is."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xfpca.correlation.choice import IN_TIME, Request, request_for
from xfpca.errors import ArgumentError
from xfpca.model.values import VALUES
from xfpca.pipeline import arguments

KERNEL_METHODS = {"kernel": "pairs", "merged": "merged"}
METHODS = ("likelihood", *KERNEL_METHODS)
CORRELATIONS = ("auto", *IN_TIME)
NOISES = ("auto", "constant", "varying")


@dataclass(frozen=True)
class Options:
    """The keywords that say what the model is, and whether to show progress."""

    method: str = "likelihood"
    n_modes: int | None = None
    bandwidth: float | None = None
    band: float | None = None
    trend: bool = False
    harmonics: int = 0
    correlation: str = "auto"
    lags: Any = None
    noise: str = "auto"
    progress: bool | None = None
    space: bool = False
    weights: Mapping[str, float] | None = None
    values: str | Mapping[str, str] | None = None
    cycles: Any = None
    sea_floor: Any = None
    covariates: Any = None
    steps: Any = None

    @cached_property
    def request(self) -> Request:
        """The kind of correlation between profiles that is asked for. It estimates that, and chooses the solver."""
        return request_for(self.correlation, self.space)

    @property
    def has_sea_floor(self) -> bool:
        return self.sea_floor is not None and self.sea_floor is not False

    def __post_init__(self) -> None:
        arguments.one_of("method", self.method, METHODS)
        arguments.one_of("correlation", self.correlation, CORRELATIONS)
        arguments.one_of("noise", self.noise, NOISES)
        arguments.flag("trend", self.trend)
        arguments.whole("harmonics", self.harmonics, 0, arguments.MOST_HARMONICS)
        if arguments.lag_request(self.lags) is not None and self.correlation == "none":
            raise ArgumentError('lags= means nothing with correlation="none", which leaves time out. Leave one out.')
        if arguments.flag("space", self.space) and (self.lags is not None or self.correlation not in ("auto", "none")):
            raise ArgumentError(
                "With space=True, each mode finds its own time scales. Leave correlation= and lags= out."
            )
        if self.has_sea_floor and not self.space:
            raise ArgumentError("sea_floor= says how places are connected, and so needs space=True. Add that.")
        arguments.band_of(self.band, self.method)
        if self.progress is not None:
            arguments.flag("progress", self.progress)
        if self.n_modes is not None:
            arguments.whole("n_modes", self.n_modes, 1, arguments.MOST_MODES_ASKED)
        if self.bandwidth is not None:
            arguments.positive("bandwidth", self.bandwidth)
        arguments.periods(self.cycles)
        for kind in (
            self.values.values() if isinstance(self.values, Mapping) else [self.values] * (self.values is not None)
        ):
            arguments.one_of("values", kind, VALUES)
        if not isinstance(self.weights, Mapping | None):
            raise ArgumentError("weights= maps each variable's name to its weight, as in weights={'TEMP': 2}.")
        for weight in (self.weights or {}).values():
            arguments.positive("weights", weight)
