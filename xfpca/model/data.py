"""After the survey of the points: check that they will do, and draw the sample on which a fit is tuned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfpca.blocks.passes import Blocks, Held, Passes
from xfpca.blocks.progress import stage
from xfpca.errors import DataError, warn
from xfpca.model.envelope import Envelope, ordinary
from xfpca.model.frame import Frame, standardise
from xfpca.model.mending import Mended, without_copies_and_fills, without_strays
from xfpca.model.survey import Survey, draw, lottery
from xfpca.stats.block import PIECE_POINTS, PIECE_PROFILES, Block, Floats, concatenate

FEWEST_PROFILES = 3
FEWEST_POINTS, FEWEST_VALUES = 12, 5  # the second is for a variable without levels
SAMPLE_PROFILES = 3000
SAMPLE_POINTS = 400_000
ROUGH_SAMPLE = 300  # profiles; a rough one costs as much as twenty sparse ones, and says more
ENVELOPE_POINTS = 50_000
FEWEST_IN_SAMPLE = 150  # however long the profiles are


@dataclass(frozen=True, eq=False)
class Data:
    """Profiles in standardised units."""

    survey: Survey
    frame: Frame
    blocks: Blocks[Block]  # every profile, in its place
    sample: Held[Block]  # no empty profiles; all the others when they are few
    cautions: Sequence[str] = ()  # about the points that were mended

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
        """With a smaller sample, unless it would be hardly smaller."""
        if 1.3 * profiles > len(self.sampled):
            return self
        draws = lottery(self.sampled)
        return replace(self, sample=held(self.sampled.profiles(draws <= np.sort(draws)[int(profiles) - 1])))

    def envelope(self) -> Envelope | None:
        enough = max(ENVELOPE_POINTS * self.survey.profiles / self.survey.points, FEWEST_IN_SAMPLE)
        return Envelope.of(self.with_sample_of(enough).sampled)

    def within(self, envelope: Envelope | None) -> "Data":
        """Without the gross profiles."""
        if envelope is None:
            return self
        sample = self.sampled.profiles(~envelope.gross(self.sampled))
        survey = replace(self.survey, profiles=round(self.growth * len(sample)))
        return replace(self, survey=survey, blocks=self.blocks.map(ordinary, envelope), sample=held(sample))

    @property
    def all_profiles(self) -> Passes[Block]:
        """The cheapest way to pass over all the points."""
        return self.blocks if self.is_large else self.sample


def dropped_by_cause(found: Survey) -> dict[str, int]:
    """Commonest first, and ties by name, so that the order does not depend on the chunks."""
    return {cause: int(count) for cause, count in sorted(found.dropped.items(), key=lambda item: (-item[1], item[0]))}


def mended(blocks: Blocks[Block], found: Survey, name: str, scale: str, has_domain: bool) -> Mended:
    """Less the points that would spoil a fit, with a warning for each kind."""
    _require_enough(found, name)
    blocks, found, strays = (blocks, found, []) if has_domain else without_strays(blocks, found, name, scale)
    blocks, found, copies = without_copies_and_fills(blocks, found, name)
    for caution in (*strays, *copies):
        warn(caution)
    _require_enough(found, name)
    return blocks, found, [*strays, *copies]


def prepare(points: Mended, name: str, scale: str, domain: tuple[float, float] | None) -> Data:
    blocks, found, cautions = points
    _require_enough(found, name)
    spread = float(np.sqrt(found.scatter / found.points))
    frame = Frame(scale, *(domain or found.levels), found.mean, spread, found.typical_error)
    data = with_sample(blocks.map(standardise, frame), found, frame, cautions)
    _refuse_fills(data.sampled, found, name)
    _refuse_fixed_levels(data.sampled, name)
    return data


def prepare_levelless(points: Mended, name: str, scale: str, domain: tuple[float, float]) -> Data:
    blocks, found, cautions = points
    if found.points < FEWEST_VALUES or not 0 < found.scatter < np.inf:
        raise DataError(
            f"{name!r} has no levels, and {found.points} usable values. A fit takes at least {FEWEST_VALUES}, which "
            "must differ. Choose another variable, or loosen where= or good_flags=."
        )
    frame = Frame(scale, *domain, found.mean, float(np.sqrt(found.scatter / found.points)), found.typical_error, False)
    return with_sample(blocks.map(standardise, frame), found, frame, cautions)


def with_sample(standard: Blocks[Block], found: Survey, frame: Frame, cautions: Sequence[str]) -> Data:
    share = min(SAMPLE_PROFILES / found.profiles, max(SAMPLE_POINTS / found.points, FEWEST_IN_SAMPLE / found.profiles))
    stage("Drawing a sample")
    while True:
        sample = concatenate(standard.map(draw, share).gather())
        # Profiles with a pair of points may be rare, and identical profiles are drawn together or not at all.
        if np.count_nonzero(sample.row_size > 1) >= min(found.paired, FEWEST_IN_SAMPLE // 2):
            return Data(found, frame, standard, held(sample), cautions)
        share *= 4


def with_covariates(blocks: Blocks[Block], table: Floats | None) -> Blocks[Block]:
    return blocks if table is None else blocks.map_each(_with_covariates, np.split(table, np.cumsum(blocks.sizes)[:-1]))


def _with_covariates(block: Block, table: Floats) -> Block:
    return replace(block, covariates=table)


def held(block: Block) -> Held[Block]:
    """In pieces of even work, and an even number of them once a second thread would help."""
    points = len(block.value)
    count = 2 * int(np.ceil(max(len(block) / PIECE_PROFILES, points / PIECE_POINTS) / 2)) if points > 10_000 else 1
    return Held(list(block.pieces(len(block) + 1, points // count + 1)))


def _refuse_fills(sample: Block, found: Survey, name: str) -> None:
    """Values so far out that rounding would swamp the rest. Lesser ones are outliers, which the likelihood bears."""
    low, high = np.quantile(sample.value, [0.05, 0.95])
    mostly_zero = high == low and min(map(abs, found.values)) == 0  # as rain or counts may be
    if high - low < 1e-5 and not mostly_zero and np.ptp(found.values) > 1e5:
        raise DataError(
            f"{name!r} runs from {found.values[0]:g} to {found.values[1]:g}, but nearly all of it lies in a tiny part "
            f"of that range: the extremes look like fill values. Mask them, as in where=abs(ds[{name!r}]) < 1e5."
        )


def _refuse_fixed_levels(sample: Block, name: str) -> None:
    """Such as a station's height, taken for the level."""
    if not np.diff(sample.level)[np.diff(sample.owner) == 0].any():
        raise DataError(
            f"Each profile of {name!r} stays at one level, so nothing shows how levels vary together. "
            "Name the variable that changes along a profile with level=, or the profile id with profile=."
        )


def _require_enough(found: Survey, name: str) -> None:
    causes = "; ".join(f"{count:,} {cause}" for cause, count in dropped_by_cause(found).items())
    dropped = f" Points dropped: {causes}." if causes else ""
    if not found.points:
        raise DataError(
            f"{name!r} has no usable point: every value is missing or was dropped.{dropped} "
            "Choose another variable, or loosen domain=, where= or good_flags=."
        )
    if found.profiles < FEWEST_PROFILES:
        raise DataError(
            f"{name!r} has usable points in only {found.profiles} of its profiles, and modes of variation need at "
            f"least {FEWEST_PROFILES}.{dropped} Add profiles, or name what tells them apart with profile=."
        )
    if found.paired < FEWEST_PROFILES:
        raise DataError(
            f"Only {found.paired} of the {found.profiles:,} profiles of {name!r} have two points or more, and at least "
            f"{FEWEST_PROFILES} must, to show how levels vary together.{dropped} If points of one profile were "
            "taken for separate profiles, name the profile id with profile=."
        )
    if found.points < FEWEST_POINTS:
        raise DataError(
            f"{name!r} has only {found.points} usable points, and telling a mean, a mode and the noise apart takes "
            f"at least {FEWEST_POINTS}.{dropped} Add profiles."
        )
    if found.levels[0] == found.levels[1]:
        raise DataError(
            f"Every point of {name!r} is at the same level, {found.levels[0]:g}. "
            "Name the variable that changes along a profile with level=."
        )
    if found.values[0] == found.values[1]:
        raise DataError(f"{name!r} is constant ({found.values[0]:g}), so it has no modes. Choose another variable.")
    if not 0 < found.scatter < np.inf:
        raise DataError(
            f"{name!r} runs from {found.values[0]:g} to {found.values[1]:g}, and its variance is beyond floating "
            "point. Mask any fill values with where=, or change its units."
        )
