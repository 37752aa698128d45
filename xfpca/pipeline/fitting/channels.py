"""The first stages of ``fit`` for one variable: standardise its points, and fit each channel's mean, modes and noise.

The profiles are taken as independent here. Their correlation is estimated later, from their scores.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.blocks.progress import stage
from xfpca.correlation.solver import POSITION, Places, Regression
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.kernel.tuning import kernel_model
from xfpca.layouts import Selection, Source
from xfpca.layouts.levelless import DOMAIN, NO_LEVEL
from xfpca.likelihood.crowd import crowd_improves_model
from xfpca.likelihood.guided import guided
from xfpca.likelihood.refinement import likelihood_model
from xfpca.likelihood.rough import FEWEST_POINTS
from xfpca.model.data import Data, prepare, prepare_levelless
from xfpca.model.envelope import Envelope
from xfpca.model.frame import standardise
from xfpca.model.levelless import Levelless
from xfpca.model.mending import CleanedPoints
from xfpca.model.model import Fitted, Model
from xfpca.model.noise import noise_ratio
from xfpca.model.single_readings import with_part_of_crowd, without_crowd
from xfpca.model.standard_errors import FitWithInformation, with_mean_refitted
from xfpca.model.survey import Survey, survey
from xfpca.model.terms import Terms
from xfpca.model.values import VALUES, Angles, Values
from xfpca.model.water_masses import widened
from xfpca.pipeline import arguments
from xfpca.pipeline.data.reading import surveyed, usable
from xfpca.pipeline.options import KERNEL_METHODS, Options
from xfpca.posterior.calibration import calibrated
from xfpca.posterior.pooling import are_linked, expected_scores
from xfpca.posterior.scores import POINTS, ScoredProfiles
from xfpca.results.schema import Subject
from xfpca.stats.block import Block, Bools, Floats

RADIANS = ("rad", "radian", "radians")
DENSER = 2.0  # times the points, from which another channel can show modes that a sparse one's own do not
MOST_GUIDED = 20_000  # profiles; more show their own modes
TEMPERATURE = re.compile(r"(deg(ree)?s?|°)[ _.]*([cfk]$|cel|centi|fahr|kelv)")


@dataclass(frozen=True, eq=False)
class PreparedVariable:
    """A variable that is ready to be fitted."""

    selection: Selection
    source: Source
    subject: Subject
    values: Values
    is_declared: bool  # whether the user has said how its values vary
    channels: Sequence[Data]  # without a crowd of single readings, unless the terms of the mean need their times
    blocks: Sequence[Blocks[Block]]  # of each channel, standardised: all that is scored, with every single reading
    survey: Survey  # of all that
    points: Blocks[Block]  # the same, as measured

    @classmethod
    def of(
        cls, selection: Selection, source: Source, kind: str | None, terms_at: Callable[[Floats], Terms]
    ) -> "PreparedVariable":
        """Survey and standardise a variable's points. ``kind`` is its ``values=``.

        ``terms_at`` gives the terms of the mean for some times, and refuses times that cannot resolve them.
        """
        subject, points = Subject.of(source, selection.scale), surveyed(source, selection)
        has_levels = source.level_name != NO_LEVEL
        values = _angles(source, points) if kind == "circular" else VALUES[kind or "linear"]()
        blocks, surveyed_points, cautions = usable(points, values, source.name)
        channels, standardised = [], []
        for k in range(values.channels):
            channel_blocks = blocks if values.name == "linear" else blocks.map(values.channel, k)
            channel_survey = surveyed_points if channel_blocks is blocks else channel_blocks.total(survey)
            points = channel_blocks, channel_survey, cautions
            axis = selection.scale, selection.domain or surveyed_points.levels
            if has_levels:
                data = prepare(without_crowd(points), source.name, *axis)
            else:
                data = prepare_levelless(points, source.name, selection.scale, DOMAIN)
            if data.survey.profiles < channel_survey.profiles and not _resolve(data.sampled.time, terms_at):
                data = prepare(points, source.name, *axis)
            channels.append(data)
            standardised.append(channel_blocks.map(standardise, data.frame))
        subject = replace(subject, values=values.name)
        return cls(
            selection, source, subject, values, kind is not None, channels, standardised, surveyed_points, blocks
        )


def _resolve(time: Floats, terms_at: Callable[[Floats], Terms]) -> bool:
    """Whether profiles at these times can tell the terms of the mean apart."""
    try:
        terms_at(time)
    except DataError:
        return False
    return True


def _angles(source: Source, points: CleanedPoints) -> Angles:
    """The scale of an angle, in degrees or radians as its units say. Without units, the size of the values decides."""
    units, (low, high) = str(source.attrs.get("units", "")).strip().lower(), points[1].values
    in_degrees = ("deg" in units or "°" in units) and not TEMPERATURE.match(units)
    if units not in (*RADIANS, "", "1") and not in_degrees:
        raise ArgumentError(
            f'values="circular" takes degrees or radians, and {source.name!r} is in {units!r}. Convert it first.'
        )
    in_radians = units in RADIANS or (units in ("", "1") and max(-low, high) <= 2 * np.pi + 1e-6)
    # Unwrapped phases do pass a full turn, and a steady direction spans few degrees, so neither is refused.
    if in_radians and 3 * np.pi < max(-low, high) <= 360:
        warn(
            f"{source.name!r} is said to be in radians, but reaches {max(low, high, key=abs):.4g}, where a turn is "
            "6.28. If the values are degrees, set their units attribute to 'degree'."
        )
    if in_degrees and max(-low, high) <= 2 * np.pi and high - low > 1.9 * np.pi:
        warn(
            f"{source.name!r} is said to be in degrees, but spans {low:.3g} to {high:.3g}, one turn in radians. "
            "If the values are radians, set their units attribute to 'rad'."
        )
    return Angles.of(points[0], 2 * np.pi if in_radians else 360.0, low)


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """One channel, fitted."""

    blocks: Blocks[Block]  # all that is scored
    data: Data  # from which the model was learnt: without the gross profiles
    estimate: FitWithInformation | Levelless
    model: Model
    scored: ScoredProfiles
    in_crowd: Bools  # the profiles that belong to a crowd of single readings
    by_place: Regression | None = None  # of its curves on the terms and the other covariates


def fitted_channels(
    variable: PreparedVariable, terms: Terms, places: Places, options: Options, is_shared: bool
) -> list[ChannelFit]:
    """Fit each channel of one variable.

    ``is_shared`` says that other places or other variables will draw on the modes. A *crowd* is many profiles of a
    single reading, as from drifters; they shape the model only if they improve it. The *envelope* is the range of
    plausible values at each level, which keeps gross profiles out of the estimates.
    """
    fits = []
    for whole, blocks in zip(variable.channels, variable.blocks, strict=True):
        if not whole.frame.has_levels:
            model = (estimate := Levelless.of(whole, terms)).fitted.model
            scored = ScoredProfiles.of(blocks, model, places)
            fits.append(ChannelFit(blocks, whole, estimate, model, scored, in_crowd=np.zeros(len(places), bool)))
            continue
        envelope = None if isinstance(variable.values, Angles) else whole.envelope()  # any direction may be real
        if envelope and places.position is not None:
            envelope = widened(envelope, whole.blocks, places.keys[:, POSITION], places.series)
        data = whole.within(envelope)
        stage("Fitting the modes")
        fitted = _estimated_model(data, terms, options, is_shared)
        crowd = variable.survey.profiles - whole.survey.profiles
        # Fine structure already holds what is private to a level, and among positions the solver weighs the readings.
        if crowd and options.method == "likelihood" and not fitted.model.fine and places.position is None:
            mixed = with_part_of_crowd(whole, blocks, crowd).within(envelope)
            rival = _estimated_model(mixed, terms, options, is_shared)
            if not rival.model.fine and crowd_improves_model(fitted.model, rival.model, mixed):
                data, fitted = mixed, rival
        fits.append(_scored_channel(blocks, data, envelope, fitted, places, options, crowd > 0))
    return fits


def _scored_channel(
    blocks: Blocks[Block],
    data: Data,
    envelope: Envelope | None,
    fitted: Fitted,
    places: Places,
    options: Options,
    has_crowd: bool,
) -> ChannelFit:
    """Refit the mean, calibrate the fine structure, and score every profile."""
    estimate = with_mean_refitted(data, fitted, mean_is_final=options.method == "likelihood")
    estimate = replace(estimate, noise_ratio=noise_ratio(estimate.fitted.model, data.sampled))
    model = replace(calibrated(data, estimate.fitted.model), envelope=envelope)
    stage("Scoring the profiles")
    scored = ScoredProfiles.of(blocks, model, places)
    if has_crowd:
        estimate = replace(estimate, share=data.survey.profiles / np.count_nonzero(scored.used & ~scored.gross))
    return ChannelFit(blocks, data, estimate, model, scored, has_crowd & (scored.facts[:, POINTS] == 1))


def guided_by_denser(channel: ChannelFit, others: Sequence[ChannelFit], options: Options) -> ChannelFit:
    """Fit a sparse channel again, guided by the scores of those that are much denser and correlated with it."""
    if not channel.data.frame.has_levels:
        return channel
    used, places = channel.scored.used & ~channel.in_crowd, channel.scored.observed.places
    points, profiles = channel.scored.facts[used, POINTS].sum(), np.count_nonzero(used)
    if options.method != "likelihood" or points >= FEWEST_POINTS * profiles or np.sum(~channel.in_crowd) > MOST_GUIDED:
        return channel
    denser = [other for other in others if other.scored.facts[used, POINTS].sum() > DENSER * points]
    if not (linked := [other for other in denser if are_linked(channel.scored, other.scored)]):
        return channel
    stage("Fitting the modes of a sparse variable again")
    guides = [
        expected_scores(other.scored, np.arange(len(used)))
        * np.sqrt(other.model.variances / other.model.variances.sum())
        for other in linked
    ]
    fit = partial(_estimated_model, options=replace(options, n_modes=None), is_shared=True)
    fitted = guided(
        channel.data,
        channel.model.terms,
        channel.model.terms.at(places.time, places.covariates),
        used,
        np.hstack(guides),
        fit,
    )
    return _scored_channel(
        channel.blocks, channel.data, channel.model.envelope, fitted, places, options, bool(channel.in_crowd.any())
    )


def _estimated_model(data: Data, terms: Terms, options: Options, is_shared: bool) -> Fitted:
    """Estimate one channel's mean, modes and noise, by the method that the user chose."""
    h = arguments.unit_bandwidth(options.bandwidth, data.frame)
    if options.method == "likelihood":
        return likelihood_model(data, terms, options.noise, h, options.n_modes, is_shared)
    estimator, varying = KERNEL_METHODS[options.method], options.noise == "varying"
    return kernel_model(
        data, terms, estimator, arguments.band_of(options.band, options.method), h, options.n_modes, varying
    )
