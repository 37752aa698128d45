"""Pool the evidence of several channels, and of covariates, on the scores that they share.

The channels' noises are independent, so their evidence (h, J) adds up once it is written on the shared scores.
"""

from collections.abc import Sequence

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.likelihood.links import linked_covariance, links, sample_size
from xfpca.model.covariates import Predictors
from xfpca.model.evidence import Columns, Evidence, pack
from xfpca.model.joint import ChannelModes
from xfpca.model.roughness import split_evidence
from xfpca.posterior.scores import DISTANCE, FACTS, FINGERPRINT, FREEDOM, GROSS, POINTS, ScoredProfiles
from xfpca.stats.block import Floats, Ints

PIECE_NUMBERS = 2**20
FEWEST_LINKING = 10  # profiles


def covariance_of(scored: Sequence[ScoredProfiles]) -> Floats:
    """The covariance of the scores of all channels, one channel after another."""
    return linked_covariance(_sample(scored)) if len(scored) > 1 else np.eye(scored[0].observed.rank)


def are_linked(first: ScoredProfiles, second: ScoredProfiles) -> bool:
    return bool(links(_sample([first, second]))[0].any())


def _sample(scored: Sequence[ScoredProfiles]) -> list[Evidence]:
    """Each channel's evidence in one sample, in order of time. Profiles with the most channels are preferred."""
    rank, places = sum(channel.observed.rank for channel in scored), scored[0].observed.places
    present = np.sum([channel.used & ~channel.gross for channel in scored], axis=0)
    # Profiles with one reading of each channel show a link at one level only, and a crowd would fill the sample.
    several = np.any([channel.facts[:, POINTS] > 1 for channel in scored], axis=0)
    if (several & (present > 1)).sum() >= FEWEST_LINKING:
        present = present * several
    # Pseudo-random, and yet the same in any order of the profiles.
    pseudo_uniform = (
        sum(channel.facts[:, FINGERPRINT].sum(axis=1, dtype=np.float64) for channel in scored) * (100 * np.sqrt(2)) % 1
    )
    chosen = np.sort(np.lexsort((pseudo_uniform, -present))[: min(sample_size(rank), np.count_nonzero(present))])
    order = np.lexsort((pseudo_uniform[chosen], places.time[chosen], places.series[chosen]))
    tables = (np.vstack(channel.observed.tables.map_rows(_taken, chosen).gather()) for channel in scored)
    return [
        split_evidence(table[order], channel.observed.rank)[0] for table, channel in zip(tables, scored, strict=True)
    ]


def _taken(table: Floats, rows: Ints) -> Floats:
    return table[rows]


def expected_scores(scored: ScoredProfiles, rows: Ints) -> Floats:
    """The posterior mean scores of the profiles in some rising rows, each from its own points alone."""
    return np.vstack(scored.observed.tables.map_rows(_taken, rows).map(_expected, scored.observed.rank).gather())


def _expected(table: Floats, rank: int) -> Floats:
    return split_evidence(table, rank)[0].posterior().mean


def with_predictors(scored: ScoredProfiles, predictors: Predictors | None, covariates: Floats | None) -> ScoredProfiles:
    """The profiles with the evidence of their covariates added, on the scores of the modes and the predictors."""
    if predictors is None or covariates is None:
        return scored
    columns, tables = (
        Columns(predictors.mixing.shape[1], scored.observed.bands),
        np.split(covariates, np.cumsum(scored.tables.sizes)[:-1]),
    )
    return ScoredProfiles.of_tables(
        scored.tables.map_each(_with_predictors, tables, predictors), scored.observed.places, columns
    )


def _with_predictors(table: Floats, covariates: Floats, predictors: Predictors) -> Floats:
    (joint, squares), facts = predictors.evidence(covariates), table[:, :FACTS].copy()
    rank = joint.shift.shape[1] - len(predictors.columns)
    of_points, sums = split_evidence(table[:, FACTS:], rank)
    joint.shift[:, :rank] += of_points.shift
    joint.precision[:, :rank, :rank] += of_points.precision
    left = (
        squares
        + np.vecdot(of_points.posterior().mean, of_points.shift)
        - np.vecdot(joint.posterior().mean, joint.shift)
    )
    facts[:, DISTANCE] = np.maximum(facts[:, DISTANCE] + left, 0.0)
    facts[:, FREEDOM] += np.isfinite(covariates[:, predictors.columns]).sum(axis=1)
    return np.hstack([facts, pack(joint.shift, joint.precision), sums.reshape(len(facts), 2 * sums.shape[2])])


def pooled(scored: Sequence[ScoredProfiles], shares: Sequence[ChannelModes], channels: int) -> ScoredProfiles:
    """The joint evidence of some of a fit's channels, each with its share. The fit has ``channels`` in all."""
    if shares[0].is_whole:
        return scored[0]
    sizes = scored[0].tables.sizes
    alike = [channel.tables.cut_as(sizes, FACTS + channel.observed.width) for channel in scored]
    columns = Columns(shares[0].mixing.shape[1], channels * scored[0].observed.bands)
    return ScoredProfiles.of_tables(
        Blocks.zipped(alike).map(_pooled, shares, columns.bands), scored[0].observed.places, columns
    )


def _pooled(tables: tuple[Floats, ...], shares: Sequence[ChannelModes], bands: int) -> Floats:
    step = max(PIECE_NUMBERS // shares[0].mixing.shape[1] ** 2, 1)
    starts = range(0, max(len(tables[0]), 1), step)
    return np.vstack([_piece([table[start : start + step] for table in tables], shares, bands) for start in starts])


def _piece(tables: list[Floats], shares: Sequence[ChannelModes], bands: int) -> Floats:
    """The joint table of some profiles. A channel in which a profile is gross is ignored, unless it is gross in all."""
    facts, rank = np.sum([table[:, :FACTS] for table in tables], axis=0), shares[0].mixing.shape[1]
    facts[:, GROSS] = (facts[:, GROSS] > 0) & (facts[:, GROSS] == sum(table[:, POINTS] > 0 for table in tables))
    h, J = np.zeros((len(facts), rank)), np.zeros((len(facts), rank, rank))
    sums = np.zeros((len(facts), 2, bands))
    for table, share in zip(tables, shares, strict=True):
        kept = table[:, FACTS:] * (table[:, [GROSS]] <= facts[:, [GROSS]])
        evidence, sums[..., share.bands] = split_evidence(kept, share.model.rank)
        facts[:, DISTANCE] += np.vecdot(evidence.posterior().mean, evidence.shift)
        shared = share.shared(evidence)
        h += shared.shift
        J += shared.precision
    facts[:, DISTANCE] = np.maximum(facts[:, DISTANCE] - np.vecdot(Evidence(h, J).posterior().mean, h), 0.0)
    return np.hstack([facts, pack(h, J), sums.reshape(len(facts), 2 * bands)])
