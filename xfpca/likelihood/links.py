"""Estimate the covariance between the scores of several channels, from each profile's evidence on each.

This is the construction of Happ and Greven (2018), with a likelihood in place of point estimates of the scores. A
channel may therefore be sparse in a profile, or absent from it. A score test decides which channels are *linked*, and
EM estimates the covariance within each linked group.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from xfpca.blocks.passes import Held
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import invert, matrix_function, matvec, root_of

CHANCE = 0.005  # the p-value under which two channels are taken as linked, for each of two tests
LAGS = 30  # in profiles, over which their scores' autocorrelations are summed
MOST_CYCLES, SETTLED = 12, 0.1  # a cycle is three EM steps; they end at this change in the matrix logarithm
LONGEST_LEAP = 8.0  # in EM steps
LEAST_VARIANCE = 1e-6
PIECE_NUMBERS = 2**17


def sample_size(rank: int) -> int:
    """The number of profiles to use: enough that errors in the links add under 1% to a prediction's variance.

    The work is bounded too, so many modes get fewer profiles.
    """
    return int(np.clip(3e6 / rank**2, 1000, 10_000))


def linked_covariance(channels: Sequence[Evidence]) -> Floats:
    """The covariance of all scores, one channel after another. The profiles must be in order of series and time.

    Channels that show no link stay exactly independent, so that they keep their own modes and time scales.
    """
    ranks, (excess, information) = [evidence.shift.shape[1] for evidence in channels], links(channels)
    count, group = connected_components(excess > 0, directed=False)
    covariance, owner = np.eye(sum(ranks)), np.repeat(group, ranks)
    for k in range(count):
        if len(members := np.flatnonzero(group == k)) > 1:
            among = np.ix_(members, members)
            prior_size = information[among].sum() / excess[among].sum()
            covariance[np.ix_(owner == k, owner == k)] = _most_likely(
                [channels[m] for m in members.tolist()], float(prior_size)
            )
    return covariance


def links(channels: Sequence[Evidence]) -> tuple[Floats, Floats]:
    """Test each pair of channels. Returns how far the statistic exceeds chance, and the information; 0 if unlinked."""
    excess, information = np.zeros((2, len(channels), len(channels)))
    alone = [channel.posterior() for channel in channels]
    resolved = [1 - np.einsum("ikk->ik", channel.covariance) for channel in alone]
    memory = [_autocorrelations(channel.mean) for channel in alone]
    for a, b in combinations(range(len(channels)), 2):
        # A score test of each pair of modes. Profiles that resemble their neighbours count for less.
        inflation, resolved_pairs = np.maximum(1 + 2 * memory[a].T @ memory[b], 1.0), resolved[a].T @ resolved[b]
        squares = (alone[a].mean.T @ alone[b].mean) ** 2 / (inflation * resolved_pairs + 1e-9)
        if min(chdtrc(squares.size, squares.sum()), squares.size * chdtrc(1, squares.max())) < CHANCE:
            excess[a, b] = max(np.sum(squares - 1), squares.max() - 1)
            information[a, b] = resolved_pairs.sum()
    return excess, information


def _autocorrelations(scores: Floats) -> Floats:
    """The tapered autocorrelations of the scores, as (lag, mode)."""
    lags = np.arange(1, min(LAGS, len(scores) // 5) + 1)
    sums = np.array([np.sum(scores[lag:] * scores[:-lag], axis=0) for lag in lags]).reshape(-1, scores.shape[1])
    return sums / (np.sum(scores**2, axis=0) + 1e-300) * np.sqrt(1 - lags / (len(lags) + 1))[:, None]


def _most_likely(channels: Sequence[Evidence], prior_size: float) -> Floats:
    """The covariance by EM, shrunk by ``prior_size`` pseudo-profiles in which the channels are unrelated.

    ``prior_size`` is one over a typical squared correlation. The pseudo-profiles hold only each channel's conditional
    covariance given the others, as under the LKJ prior. Weak links therefore shrink, while a tight one, as between
    temperature and salinity, stays tight.
    """
    edges = np.cumsum([0, *(evidence.shift.shape[1] for evidence in channels)])
    blocks = [slice(*edges[k : k + 2]) for k in range(len(channels))]
    n, rank = len(channels[0].shift), edges[-1]
    h, J = np.hstack([evidence.shift for evidence in channels]), np.zeros((n, rank, rank))
    for rows, evidence in zip(blocks, channels, strict=True):
        J[:, rows, rows] = evidence.precision
    pieces = Held([Evidence(h[rows], J[rows]) for rows in _pieces(n, rank)])

    def step(logarithm: Floats) -> Floats:
        precision = matrix_function(np.exp, -logarithm)
        seen = pieces.total(_second_moments, precision)
        both = seen + prior_size * block_diag(*(np.linalg.inv(precision[rows, rows]) for rows in blocks))
        # Each channel's own scores stay near the unit covariance with which they were fitted.
        wanted = [
            (seen[rows, rows] + prior_size * np.eye(rows.stop - rows.start)) / (n + prior_size) for rows in blocks
        ]
        scale = block_diag(
            *(
                root_of(target) @ matrix_function(lambda x: x**-0.5, both[rows, rows])
                for rows, target in zip(blocks, wanted, strict=True)
            )
        )
        return matrix_function(lambda x: np.log(np.maximum(x, LEAST_VARIANCE)), scale @ both @ scale.T)

    logarithm = step(np.zeros((rank, rank)))
    for _ in range(MOST_CYCLES):  # SQUAREM, of Varadhan and Roland (2008)
        first = step(logarithm)
        move, bend = first - logarithm, step(first) - 2 * first + logarithm
        leap = np.clip(np.linalg.norm(move) / (np.linalg.norm(bend) + 1e-300), 1.0, LONGEST_LEAP)
        before, logarithm = logarithm, step(logarithm + 2 * leap * move + leap**2 * bend)
        if np.linalg.norm(logarithm - before, 2) < SETTLED:
            break
    return matrix_function(np.exp, logarithm)


def _pieces(n: int, rank: int) -> list[Ints]:
    return np.array_split(np.arange(n), min(n * rank**2 // PIECE_NUMBERS + 1, n))


def _second_moments(evidence: Evidence, precision: Floats) -> Floats:
    covariance = invert(evidence.precision + precision)
    mean = matvec(covariance, evidence.shift)
    return mean.T @ mean + covariance.sum(axis=0)
