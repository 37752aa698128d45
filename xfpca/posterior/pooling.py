"""The evidence of several channels on the scores that they share."""

from collections.abc import Sequence

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.likelihood.links import linked_covariance, links, sample_size
from xfpca.model.covariates import Predictors
from xfpca.model.evidence import Columns, Evidence, pack
from xfpca.model.joint import Share
from xfpca.model.roughness import split_evidence
from xfpca.posterior.scores import DISTANCE, FACTS, FINGERPRINT, FREEDOM, GROSS, POINTS, Scored
from xfpca.stats.block import Floats, Ints

PIECE_NUMBERS = 2**20
FEWEST_LINKING = 10  # profiles


def covariance_of(each: Sequence[Scored]) -> Floats:
    """Of all channels' own scores."""
    return linked_covariance(_sample(each)) if len(each) > 1 else np.eye(each[0].observed.rank)


def are_linked(first: Scored, second: Scored) -> bool:
    return bool(links(_sample([first, second]))[0].any())


def _sample(each: Sequence[Scored]) -> list[Evidence]:
    """It prefers the profiles that have most of the channels."""
    rank, places = sum(own.observed.rank for own in each), each[0].observed.places
    present = np.sum([own.used & ~own.gross for own in each], axis=0)
    # Profiles with one reading of each channel show a link at one level only, and a crowd would fill the sample.
    several = np.any([own.facts[:, POINTS] > 1 for own in each], axis=0)
    if (several & (present > 1)).sum() >= FEWEST_LINKING:
        present = present * several
    # As good as random, and yet the same in any order of the profiles.
    lottery = sum(own.facts[:, FINGERPRINT].sum(axis=1, dtype=np.float64) for own in each) * (100 * np.sqrt(2)) % 1
    chosen = np.sort(np.lexsort((lottery, -present))[: min(sample_size(rank), np.count_nonzero(present))])
    order = np.lexsort((lottery[chosen], places.time[chosen], places.series[chosen]))
    tables = (np.vstack(own.observed.tables.map_rows(_taken, chosen).gather()) for own in each)
    return [split_evidence(table[order], own.observed.rank)[0] for table, own in zip(tables, each, strict=True)]


def _taken(table: Floats, rows: Ints) -> Floats:
    return table[rows]


def expected_scores(scored: Scored, rows: Ints) -> Floats:
    """Of the profiles in some rising rows, each from its own points."""
    return np.vstack(scored.observed.tables.map_rows(_taken, rows).map(_expected, scored.observed.rank).gather())


def _expected(table: Floats, rank: int) -> Floats:
    return split_evidence(table, rank)[0].posterior().mean


def with_predictors(scored: Scored, predictors: Predictors | None, covariates: Floats | None) -> Scored:
    """On the scores of the modes and then of the predictors, with the evidence of those too."""
    if predictors is None or covariates is None:
        return scored
    columns, tables = (
        Columns(predictors.mixing.shape[1], scored.observed.bands),
        np.split(covariates, np.cumsum(scored.tables.sizes)[:-1]),
    )
    return Scored.of_tables(
        scored.tables.map_each(_with_predictors, tables, predictors), scored.observed.places, columns
    )


def _with_predictors(table: Floats, covariates: Floats, predictors: Predictors) -> Floats:
    (said, squares), facts = predictors.evidence(covariates), table[:, :FACTS].copy()
    rank = said.shift.shape[1] - len(predictors.columns)
    own, sums = split_evidence(table[:, FACTS:], rank)
    said.shift[:, :rank] += own.shift
    said.precision[:, :rank, :rank] += own.precision
    left = squares + np.vecdot(own.posterior().mean, own.shift) - np.vecdot(said.posterior().mean, said.shift)
    facts[:, DISTANCE] = np.maximum(facts[:, DISTANCE] + left, 0.0)
    facts[:, FREEDOM] += np.isfinite(covariates[:, predictors.columns]).sum(axis=1)
    return np.hstack([facts, pack(said.shift, said.precision), sums.reshape(len(facts), 2 * sums.shape[2])])


def pooled(each: Sequence[Scored], shares: Sequence[Share], channels: int) -> Scored:
    """Any of a fit's ``channels`` channels, each with its share."""
    if shares[0].is_whole:
        return each[0]
    sizes = each[0].tables.sizes
    alike = [own.tables.cut_as(sizes, FACTS + own.observed.width) for own in each]
    columns = Columns(shares[0].mixing.shape[1], channels * each[0].observed.bands)
    return Scored.of_tables(Blocks.zipped(alike).map(_pooled, shares, columns.bands), each[0].observed.places, columns)


def _pooled(tables: tuple[Floats, ...], shares: Sequence[Share], bands: int) -> Floats:
    step = max(PIECE_NUMBERS // shares[0].mixing.shape[1] ** 2, 1)
    starts = range(0, max(len(tables[0]), 1), step)
    return np.vstack([_piece([table[start : start + step] for table in tables], shares, bands) for start in starts])


def _piece(tables: list[Floats], shares: Sequence[Share], bands: int) -> Floats:
    """A channel that is gross in a profile has no say in its scores, unless all that it has are gross."""
    facts, rank = np.sum([table[:, :FACTS] for table in tables], axis=0), shares[0].mixing.shape[1]
    facts[:, GROSS] = (facts[:, GROSS] > 0) & (facts[:, GROSS] == sum(table[:, POINTS] > 0 for table in tables))
    h, J = np.zeros((len(facts), rank)), np.zeros((len(facts), rank, rank))
    sums = np.zeros((len(facts), 2, bands))
    for table, share in zip(tables, shares, strict=True):
        kept = table[:, FACTS:] * (table[:, [GROSS]] <= facts[:, [GROSS]])
        own, sums[..., share.bands] = split_evidence(kept, share.model.rank)
        facts[:, DISTANCE] += np.vecdot(own.posterior().mean, own.shift)
        shared = share.shared(own)
        h += shared.shift
        J += shared.precision
    facts[:, DISTANCE] = np.maximum(facts[:, DISTANCE] - np.vecdot(Evidence(h, J).posterior().mean, h), 0.0)
    return np.hstack([facts, pack(h, J), sums.reshape(len(facts), 2 * bands)])
