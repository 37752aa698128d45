"""Prepare the points for a fit: refuse those that will not do, standardise them, and draw a sample.

The sample is small enough for one process. A fit makes all its choices on it, and then passes over all the profiles.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfpca.blocks.passes import Blocks, Held, Passes
from xfpca.blocks.progress import stage
from xfpca.errors import DataError, warn
from xfpca.model.envelope import Envelope, ordinary
from xfpca.model.frame import Frame, standardise
from xfpca.model.mending import CleanedPoints, without_copies_and_fills, without_strays
from xfpca.model.survey import Survey, draw, pseudo_uniform
from xfpca.stats.block import PIECE_POINTS, PIECE_PROFILES, Block, Floats, concatenate

FEWEST_PROFILES = 3
FEWEST_POINTS, FEWEST_VALUES = 12, 5  # the second applies to a variable without levels
SAMPLE_PROFILES = 3000
SAMPLE_POINTS = 400_000
ROUGH_SAMPLE = 300  # profiles; a rough one costs as much as twenty sparse ones, and is more informative
ENVELOPE_POINTS = 50_000
FEWEST_IN_SAMPLE = 150  # however long the profiles are


@dataclass(frozen=True, eq=False)
class Data:
    """All the profiles of one channel in standardised units, and a sample of them."""

    survey: Survey
    frame: Frame
    blocks: Blocks[Block]  # every profile, in its place
    sample: Held[Block]  # without empty profiles; in a small record, it holds all the others
    cautions: Sequence[str] = ()  # the warnings about points that were dropped

    @cached_property
    def sampled(self) -> Block:
        return concatenate(self.sample.parts)

    @property
    def growth(self) -> float:
        """How many profiles there are for each in the sample."""
        return self.survey.profiles / len(self.sampled)

    @property
    def is_large(self) -> bool:
        return len(self.sampled) < self.survey.profiles

    @property
    def has_known_errors(self) -> bool:
        return self.sampled.error_variance is not None

    def with_sample_of(self, profiles: float) -> "Data":
        """The same data with a sample of about so many profiles, unless that would be hardly smaller."""
        if 1.3 * profiles > len(self.sampled):
            return self
        draws = pseudo_uniform(self.sampled)
        return replace(self, sample=held(self.sampled.profiles(draws <= np.sort(draws)[int(profiles) - 1])))

    def envelope(self) -> Envelope | None:
        enough = max(ENVELOPE_POINTS * self.survey.profiles / self.survey.points, FEWEST_IN_SAMPLE)
        return Envelope.of(self.with_sample_of(enough).sampled)

    def within(self, envelope: Envelope | None) -> "Data":
        """The data without the gross profiles, which are those that leave the envelope."""
        if envelope is None:
            return self
        sample = self.sampled.profiles(~envelope.gross(self.sampled))
        survey = replace(self.survey, profiles=round(self.growth * len(sample)))
        return replace(self, survey=survey, blocks=self.blocks.map(ordinary, envelope), sample=held(sample))

    @property
    def all_profiles(self) -> Passes[Block]:
        """The cheapest way to pass over all the points."""
        return self.blocks if self.is_large else self.sample


def dropped_by_cause(counts: Survey) -> dict[str, int]:
    """The counts of dropped points, commonest first. Ties go by name, so that the chunks do not matter."""
    return {cause: int(count) for cause, count in sorted(counts.dropped.items(), key=lambda item: (-item[1], item[0]))}


def mended(blocks: Blocks[Block], counts: Survey, name: str, scale: str, has_domain: bool) -> CleanedPoints:
    """Drop the points that would spoil a fit, and warn of each kind. ``mending`` says which those are."""
    _require_enough(counts, name)
    blocks, counts, strays = (blocks, counts, []) if has_domain else without_strays(blocks, counts, name, scale)
    blocks, counts, copies = without_copies_and_fills(blocks, counts, name)
    for caution in (*strays, *copies):
        warn(caution)
    _require_enough(counts, name)
    return blocks, counts, [*strays, *copies]


def prepare(points: CleanedPoints, name: str, scale: str, domain: tuple[float, float] | None) -> Data:
    """Standardise the points, draw the sample, and refuse data from which no modes can be learnt."""
    blocks, counts, cautions = points
    _require_enough(counts, name)
    spread = float(np.sqrt(counts.scatter / counts.points))
    frame = Frame(scale, *(domain or counts.levels), counts.mean, spread, counts.typical_error)
    data = with_sample(blocks.map(standardise, frame), counts, frame, cautions)
    _refuse_fills(data.sampled, counts, name)
    _refuse_fixed_levels(data.sampled, name)
    return data


def prepare_levelless(points: CleanedPoints, name: str, scale: str, domain: tuple[float, float]) -> Data:
    """As ``prepare``, for a variable with one value for each profile."""
    blocks, counts, cautions = points
    if counts.points < FEWEST_VALUES or not 0 < counts.scatter < np.inf:
        raise DataError(
            f"{name!r} has no levels, and {counts.points} usable values. A fit takes at least {FEWEST_VALUES}, which "
            "must differ. Choose another variable, or loosen where= or good_flags=."
        )
    frame = Frame(
        scale, *domain, counts.mean, float(np.sqrt(counts.scatter / counts.points)), counts.typical_error, False
    )
    return with_sample(blocks.map(standardise, frame), counts, frame, cautions)


def with_sample(standard: Blocks[Block], counts: Survey, frame: Frame, cautions: Sequence[str]) -> Data:
    """The data with a pseudo-random sample, which is enlarged until it has enough profiles of several points."""
    share = min(
        SAMPLE_PROFILES / counts.profiles, max(SAMPLE_POINTS / counts.points, FEWEST_IN_SAMPLE / counts.profiles)
    )
    stage("Drawing a sample")
    while True:
        sample = concatenate(standard.map(draw, share).gather())
        # Profiles with a pair of points may be rare, and identical profiles are drawn together or not at all.
        if np.count_nonzero(sample.row_size > 1) >= min(counts.paired, FEWEST_IN_SAMPLE // 2):
            return Data(counts, frame, standard, held(sample), cautions)
        share *= 4


def with_covariates(blocks: Blocks[Block], table: Floats | None) -> Blocks[Block]:
    return blocks if table is None else blocks.map_each(_with_covariates, np.split(table, np.cumsum(blocks.sizes)[:-1]))


def _with_covariates(block: Block, table: Floats) -> Block:
    return replace(block, covariates=table)


def held(block: Block) -> Held[Block]:
    """A block in pieces of equal work. A large one gets an even number, for two threads to share."""
    points = len(block.value)
    count = 2 * int(np.ceil(max(len(block) / PIECE_PROFILES, points / PIECE_POINTS) / 2)) if points > 10_000 else 1
    return Held(list(block.pieces(len(block) + 1, points // count + 1)))


def _refuse_fills(sample: Block, counts: Survey, name: str) -> None:
    """Refuse extremes so large that rounding would swamp the other values. Lesser ones are just outliers."""
    low, high = np.quantile(sample.value, [0.05, 0.95])
    mostly_zero = high == low and min(map(abs, counts.values)) == 0  # as rain or counts may be
    if high - low < 1e-5 and not mostly_zero and np.ptp(counts.values) > 1e5:
        raise DataError(
            f"{name!r} runs from {counts.values[0]:g} to {counts.values[1]:g}, but nearly all of it lies in a tiny "
            f"part of that range: the extremes look like fill values. Mask them, as in where=abs(ds[{name!r}]) < 1e5."
        )


def _refuse_fixed_levels(sample: Block, name: str) -> None:
    """Refuse a level that never changes within a profile, such as the height of a station."""
    if not np.diff(sample.level)[np.diff(sample.owner) == 0].any():
        raise DataError(
            f"Each profile of {name!r} stays at one level, so nothing shows how levels vary together. "
            "Name the variable that changes along a profile with level=, or the profile id with profile=."
        )


def _require_enough(counts: Survey, name: str) -> None:
    causes = "; ".join(f"{count:,} {cause}" for cause, count in dropped_by_cause(counts).items())
    dropped = f" Points dropped: {causes}." if causes else ""
    if not counts.points:
        raise DataError(
            f"{name!r} has no usable point: every value is missing or was dropped.{dropped} "
            "Choose another variable, or loosen domain=, where= or good_flags=."
        )
    if counts.profiles < FEWEST_PROFILES:
        raise DataError(
            f"{name!r} has usable points in only {counts.profiles} of its profiles, and modes of variation need at "
            f"least {FEWEST_PROFILES}.{dropped} Add profiles, or name what tells them apart with profile=."
        )
    if counts.paired < FEWEST_PROFILES:
        raise DataError(
            f"Only {counts.paired} of the {counts.profiles:,} profiles of {name!r} have two points or more, and at "
            f"least {FEWEST_PROFILES} must, to show how levels vary together.{dropped} If points of one profile were "
            "taken for separate profiles, name the profile id with profile=."
        )
    if counts.points < FEWEST_POINTS:
        raise DataError(
            f"{name!r} has only {counts.points} usable points, and telling a mean, a mode and the noise apart takes "
            f"at least {FEWEST_POINTS}.{dropped} Add profiles."
        )
    if counts.levels[0] == counts.levels[1]:
        raise DataError(
            f"Every point of {name!r} is at the same level, {counts.levels[0]:g}. "
            "Name the variable that changes along a profile with level=."
        )
    if counts.values[0] == counts.values[1]:
        raise DataError(f"{name!r} is constant ({counts.values[0]:g}), so it has no modes. Choose another variable.")
    if not 0 < counts.scatter < np.inf:
        raise DataError(
            f"{name!r} runs from {counts.values[0]:g} to {counts.values[1]:g}, and its variance is beyond floating "
            "point. Mask any fill values with where=, or change its units."
        )
