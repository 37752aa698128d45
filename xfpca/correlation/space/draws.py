"""Joint errors of the kriging, by Matheron's rule: fields from the prior, less their kriging from simulated sites.

The errors of overlapping regions are blended so that their variance stays one. The shapes that are too broad to be
stretched are one field for all regions, which ties far places together, and their errors are averaged. Each region
draws its other shapes by itself, and those errors are added with the square roots of the weights.
"""

import numpy as np

from xfpca.correlation.solver import NUMBER
from xfpca.correlation.space.atlas import Atlas
from xfpca.correlation.space.posterior import PLACES_AT_ONCE, Conditioned
from xfpca.correlation.space.prior import Singles, broad_fields, prior_fields
from xfpca.correlation.space.region import given
from xfpca.correlation.space.shapes import PLATFORM, ROUND
from xfpca.model.evidence import Evidence
from xfpca.model.roughness import split_evidence
from xfpca.stats.block import Floats, Ints


def joint_shocks(atlas: Atlas, keys: Floats, table: Floats, count: int, random: np.random.Generator) -> Floats:
    """(place, draw, mode), as ``Solver.shocks``. A place with the number of a fitted profile is that profile."""
    rank, seed = len(atlas.regions[0].weights), int(random.integers(2**63))
    shocks, left = np.zeros((len(keys), count, rank)), np.ones(len(keys))
    for number, conditioned, rows, weight in atlas.touched(keys):
        evidence = conditioned.region.on_modes(split_evidence(table[rows], rank)[0])
        seeds = [seed] if len(atlas.regions) > 1 else [], np.random.default_rng([seed, 1 + number])
        shocks[rows] += _of_region(conditioned, keys[rows], evidence, weight, count, *seeds)
        left[rows] -= weight
    far = np.flatnonzero(left > 1e-9)
    shocks[far] += np.sqrt(left[far])[:, None, None] * random.standard_normal((len(far), count, rank))
    return shocks


def _of_region(
    conditioned: Conditioned,
    keys: Floats,
    evidence: Evidence,
    weight: Floats,
    count: int,
    shared_seed: list[int],
    random: np.random.Generator,
) -> Floats:
    region, windows, everyone = conditioned.region, list(conditioned.by_window(keys)), np.arange(len(conditioned.keys))
    members = np.unique(np.concatenate([everyone[conditioned.windows.rows[number]] for number, _, _ in windows]))
    at = _rows_among(conditioned.keys[members], keys)
    others = np.flatnonzero(at < 0)
    at[others] = len(members) + np.arange(len(others))
    fields, errors = _prior_draws(
        conditioned, np.vstack([conditioned.keys[members], keys[others]]), count, shared_seed, random
    )
    shocks = np.zeros((len(keys), count, len(region.weights)))
    for number, rows, in_time in windows:
        kriging = conditioned.window(number).kriging
        window = np.searchsorted(members, everyone[conditioned.windows.rows[number]])
        sites = fields[:, window]
        sites[..., :count] += np.sqrt(kriging.sites.noise.T)[..., None] * errors[:, window]
        gains, variance = kriging.gains(keys[rows], _rows_among(kriging.keys, keys[rows]))
        missed = (fields[:, at[rows]] - gains.astype(np.float32) @ sites) / np.sqrt(variance.T)[..., None]
        covariance = given(evidence[rows], 0 * variance, variance).covariance
        kept = np.minimum(np.einsum("ikk->ki", covariance) / variance.T, 1.0)[..., None]  # by its own evidence
        white = np.sqrt(kept) * missed[..., :count] - np.sqrt(1 - kept) * errors[:, at[rows]]
        if shared_seed:
            white += np.sqrt(kept * weight[rows, None]) * missed[..., count:]
        scale = (in_time * np.sqrt(weight[rows]))[:, None, None]
        shocks[rows] += scale * (white.transpose(1, 2, 0) @ _turn(region.modes, covariance))
    return shocks


def _rows_among(profiles: Floats, keys: Floats) -> Ints:
    """Of the profile that each place is; -1 for none."""
    order = np.argsort(profiles[:, NUMBER])
    rows = order[np.minimum(np.searchsorted(profiles[order, NUMBER], keys[:, NUMBER]), len(order) - 1)]
    return np.where(profiles[rows, NUMBER] == keys[:, NUMBER], rows, -1)


def _prior_draws(
    conditioned: Conditioned, keys: Floats, count: int, shared_seed: list[int], random: np.random.Generator
) -> tuple[Singles, Singles]:
    """(mode, place, draw): the fields, given the climatology, and standard errors of sites.

    With a shared seed, the draws of the broad shapes follow those of the region's own.
    """
    region, climatology, n = conditioned.region, conditioned.climatology, len(keys)
    shapes, keys = region.kernel.shapes, np.vstack([keys, climatology.keys])
    broad = (shapes.metric == ROUND) & (shapes.part < PLATFORM) & bool(shared_seed)

    def drawn(chosen: np.ndarray) -> Singles:
        fields = prior_fields(region.kernel, region.weights * (chosen & ~broad), keys, count, random)
        if not shared_seed:
            return fields
        return np.concatenate([fields, broad_fields(region, chosen & broad, keys, count, shared_seed[0])], axis=2)

    lasting = drawn(shapes.lasting)
    fields = lasting[:, :n] + drawn(~shapes.lasting)[:, :n]
    for start in range(0, n if len(climatology.keys) else 0, PLACES_AT_ONCE):
        rows = slice(start, min(start + PLACES_AT_ONCE, n))
        fields[:, rows] -= climatology.learnt(keys[rows]) @ lasting[:, n:]
    return fields, random.standard_normal((len(fields), n, count), np.float32)


def _turn(modes: Floats, covariance: Floats) -> Floats:
    """For each place, the rotation from shocks on the region's modes to those on the shared ones."""
    turn, root = np.linalg.qr((modes @ np.linalg.cholesky(covariance)).swapaxes(1, 2))
    return turn * np.sign(np.einsum("ikk->ik", root))[:, None]
