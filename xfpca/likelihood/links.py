"""The covariance between the scores of several channels, from each profile's evidence on each.

This is Happ and Greven's construction with a likelihood in place of point estimates of the scores, which lets a
channel be sparse in a profile, or absent from it.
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
MOST_CYCLES, SETTLED = 12, 0.1  # of three EM steps; the change in the matrix logarithm that ends them
LONGEST_LEAP = 8.0  # in EM steps
LEAST_VARIANCE = 1e-6
PIECE_NUMBERS = 2**17


def sample_size(rank: int) -> int:
    """Enough profiles that the links cost a prediction under a hundredth of its variance, within a bound on work."""
    return int(np.clip(3e6 / rank**2, 1000, 10_000))


def linked_covariance(each: Sequence[Evidence]) -> Floats:
    """Of all the scores, one channel's after another's. The profiles are in the order of their series and times.

    Channels that show no link stay exactly independent, so that they keep their own modes and time scales.
    """
    ranks, (excess, information) = [own.shift.shape[1] for own in each], links(each)
    count, group = connected_components(excess > 0, directed=False)
    covariance, owner = np.eye(sum(ranks)), np.repeat(group, ranks)
    for k in range(count):
        if len(members := np.flatnonzero(group == k)) > 1:
            among = np.ix_(members, members)
            doubt = information[among].sum() / excess[among].sum()
            covariance[np.ix_(owner == k, owner == k)] = _most_likely([each[m] for m in members.tolist()], float(doubt))
    return covariance


def links(each: Sequence[Evidence]) -> tuple[Floats, Floats]:
    """For the pairs of channels that are linked: by how much their statistics pass chance, and the information."""
    excess, information = np.zeros((2, len(each), len(each)))
    alone = [own.posterior() for own in each]
    resolved = [1 - np.einsum("ikk->ik", own.covariance) for own in alone]
    memory = [_autocorrelations(own.mean) for own in alone]
    for a, b in combinations(range(len(each)), 2):
        # A score test of each pair of modes. Profiles that resemble their neighbours count for less.
        inflation, worth = np.maximum(1 + 2 * memory[a].T @ memory[b], 1.0), resolved[a].T @ resolved[b]
        squares = (alone[a].mean.T @ alone[b].mean) ** 2 / (inflation * worth + 1e-9)
        if min(chdtrc(squares.size, squares.sum()), squares.size * chdtrc(1, squares.max())) < CHANCE:
            excess[a, b] = max(np.sum(squares - 1), squares.max() - 1)
            information[a, b] = worth.sum()
    return excess, information


def _autocorrelations(scores: Floats) -> Floats:
    """(lag, mode), tapered."""
    lags = np.arange(1, min(LAGS, len(scores) // 5) + 1)
    sums = np.array([np.sum(scores[lag:] * scores[:-lag], axis=0) for lag in lags]).reshape(-1, scores.shape[1])
    return sums / (np.sum(scores**2, axis=0) + 1e-300) * np.sqrt(1 - lags / (len(lags) + 1))[:, None]


def _most_likely(each: Sequence[Evidence], doubt: float) -> Floats:
    """By EM, with ``doubt`` imagined profiles in which the channels are unrelated: one over a typical squared link.

    Those hold only what each channel leaves unknown given the others, as under Lewandowski, Kurowicka and Joe's prior.
    So weak links shrink, and a tight one, as between temperature and salinity, stays as tight as it is.
    """
    edges = np.cumsum([0, *(own.shift.shape[1] for own in each)])
    blocks = [slice(*edges[k : k + 2]) for k in range(len(each))]
    n, rank = len(each[0].shift), edges[-1]
    h, J = np.hstack([own.shift for own in each]), np.zeros((n, rank, rank))
    for rows, own in zip(blocks, each, strict=True):
        J[:, rows, rows] = own.precision
    pieces = Held([Evidence(h[rows], J[rows]) for rows in _pieces(n, rank)])

    def step(logarithm: Floats) -> Floats:
        precision = matrix_function(np.exp, -logarithm)
        seen = pieces.total(_second_moments, precision)
        both = seen + doubt * block_diag(*(np.linalg.inv(precision[own, own]) for own in blocks))
        # Each channel's own scores stay near the unit covariance with which they were fitted.
        wanted = [(seen[own, own] + doubt * np.eye(own.stop - own.start)) / (n + doubt) for own in blocks]
        scale = block_diag(
            *(
                root_of(target) @ matrix_function(lambda x: x**-0.5, both[own, own])
                for own, target in zip(blocks, wanted, strict=True)
            )
        )
        return matrix_function(lambda x: np.log(np.maximum(x, LEAST_VARIANCE)), scale @ both @ scale.T)

    logarithm = step(np.zeros((rank, rank)))
    for _ in range(MOST_CYCLES):  # Varadhan and Roland's squared extrapolation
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
