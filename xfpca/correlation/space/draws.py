"""Joint draws of the kriging errors, by Matheron's rule: a field from the prior, less its kriging from simulated sites.

The errors of overlapping regions are blended so that their variance stays near one. The broadest shapes are one field
for all regions, which links far places, and their errors are averaged. Each region draws its other shapes by itself,
and those errors are added with the square roots of the weights.
"""

from dataclasses import dataclass

import numpy as np

from xfpca.correlation.solver import NUMBER, POSITION, Places
from xfpca.correlation.space.atlas import SpatialPosterior
from xfpca.correlation.space.posterior import RegionPosterior
from xfpca.correlation.space.prior import Seed, Singles, prior_fields, white_noise
from xfpca.correlation.space.region import given
from xfpca.correlation.space.shapes import PLATFORM, ROUND
from xfpca.correlation.space.tasks import kinds_of
from xfpca.model.evidence import Evidence
from xfpca.model.roughness import split_evidence
from xfpca.stats.block import Bools, Floats, Ints

FIELDS, AT_PROFILES, AT_PLACES, FAR_AWAY = range(4)  # the streams of random numbers


def whitened_draws_at(chunk: tuple[Places, Ints], atlas: SpatialPosterior, count: int, seed: int) -> Floats:
    """Whitened draws at one chunk of a map: its places, and their numbers in the whole map."""
    keys = chunk[0].keys
    keys[:, NUMBER] = len(atlas.observed.places) + chunk[1]
    table = np.zeros((len(keys), atlas.observed.width)) if chunk[0].evidence is None else chunk[0].evidence
    return joint_whitened_draws(atlas, keys, table, count, seed)


def joint_whitened_draws(atlas: SpatialPosterior, keys: Floats, table: Floats, count: int, seed: int) -> Floats:
    """Whitened draws on (place, draw, mode). A place with the number of a fitted profile is that profile."""
    rank = atlas.observed.rank
    whitened_draws, left = np.zeros((len(keys), count, rank)), np.ones(len(keys))
    for number, conditioned, rows, weight in atlas.touched(keys):
        evidence = conditioned.region.on_modes(split_evidence(table[rows], rank)[0])
        drawer = _RegionSampler(conditioned, count, (seed, 1 + number), (seed, 0) if len(atlas.regions) > 1 else None)
        for window, some, in_time in conditioned.by_window(keys[rows]):
            drawn = drawer.whitened_draws(window, keys[rows[some]], evidence[some], weight[some])
            whitened_draws[rows[some]] += in_time[:, None, None] * drawn
        left[rows] -= weight
    far = np.flatnonzero(left > 1e-9)
    # Far from all regions, the places of a map share one error, as in ``means``. Each measured profile has its own.
    is_mapped = np.isfinite(keys[far, POSITION.start]) & ~kinds_of(table[far], rank)[0]
    noise = white_noise(
        np.where(is_mapped, 0, 1 + keys[far, NUMBER].astype(np.int64)), (rank, count), (seed, 0, 0, FAR_AWAY)
    )
    whitened_draws[far] += np.sqrt(left[far])[:, None, None] * noise.transpose(1, 2, 0)
    return whitened_draws


@dataclass(frozen=True, eq=False)
class _RegionSampler:
    conditioned: RegionPosterior
    count: int
    seed: Seed
    shared_seed: Seed | None  # of the broad shapes, if there are other regions

    def whitened_draws(self, window: int, keys: Floats, evidence: Evidence, weight: Floats) -> Floats:
        """One window's whitened draws, times the square root of the region's weight."""
        kriging, region = self.conditioned.window(window).kriging, self.conditioned.region
        n, places, at = len(kriging.keys), np.arange(len(keys)), _rows_among(kriging.keys, keys)
        gains, variance = kriging.gains(keys, at)
        others = np.flatnonzero(at < 0)
        at[others] = n + np.arange(len(others))
        covariance = given(evidence, 0 * variance, variance).covariance
        kept = np.minimum(np.einsum("ikk->ki", covariance) / variance.T, 1.0)  # by a profile's own evidence

        # Each standardised error is linear in the fields at the profiles and the places, and in the sites' noise.
        of_fields, of_noise = np.zeros((2, len(kept), len(keys), n + len(others)), np.float32)
        scale = np.sqrt(kept / variance.T)
        of_fields[..., :n] = -scale[..., None] * gains
        of_noise[..., :n] = of_fields[..., :n] * np.sqrt(kriging.sites.noise.T)[:, None]
        of_fields[:, places, at], of_noise[:, places, at] = scale, -np.sqrt(1 - kept)

        everywhere, shapes = np.vstack([kriging.keys, keys[others]]), region.kernel.shapes
        broad = (shapes.metric == ROUND) & (shapes.part < PLATFORM) & (self.shared_seed is not None)
        numbers = keys[others, NUMBER].astype(np.int64)
        members = np.arange(n) + self.conditioned.windows.rows[window].start
        private = np.sqrt(region.private, dtype=np.float32)[:, None, None]
        white = self._fields(of_fields, everywhere, ~broad, self.seed)
        for stream, through in enumerate((private * of_fields, of_noise)):
            shape, seed = (len(kept), self.count), (*self.seed, stream)
            white += through[..., :n] @ white_noise(members, shape, (*seed, AT_PROFILES))
            if through[..., n:].any():
                white += through[..., n:] @ white_noise(numbers, shape, (*seed, AT_PLACES))
        if self.shared_seed:
            (turn,) = rotation_to_shared(region.modes, np.eye(len(kept))[None])  # which the last step about undoes
            white += np.sqrt(weight)[:, None] * self._fields(of_fields, everywhere, broad, self.shared_seed, turn)
        return np.sqrt(weight)[:, None, None] * (
            white.transpose(1, 2, 0) @ rotation_to_shared(region.modes, covariance)
        )

    def _fields(self, through: Singles, keys: Floats, shapes: Bools, seed: Seed, turn: Floats | None = None) -> Singles:
        """Draw the fields of some shapes, conditioned on the climatology of a long record, and apply ``through`` to
        them.
        """
        region, climatology, seed = self.conditioned.region, self.conditioned.climatology, (*seed, 2, FIELDS)
        fields = prior_fields(region.kernel, region.weights * shapes, keys, self.count, seed, through, turn)
        if len(climatology.keys):
            weights, learnt = region.weights * (shapes & region.kernel.shapes.lasting), climatology.learnt(keys)
            through = through @ learnt.astype(np.float32)
            fields -= prior_fields(region.kernel, weights, climatology.keys, self.count, seed, through, turn)
        return fields


def _rows_among(profiles: Floats, keys: Floats) -> Ints:
    """The row of the profile that each place is, or -1."""
    order = np.argsort(profiles[:, NUMBER])
    rows = order[np.minimum(np.searchsorted(profiles[order, NUMBER], keys[:, NUMBER]), len(order) - 1)]
    return np.where(profiles[rows, NUMBER] == keys[:, NUMBER], rows, -1)


def rotation_to_shared(modes: Floats, covariance: Floats) -> Floats:
    """For each place, the rotation from whitened draws on the region's modes to those on the shared modes."""
    turn, root = np.linalg.qr((modes @ np.linalg.cholesky(covariance)).swapaxes(1, 2))
    return turn * np.sign(np.einsum("ikk->ik", root))[:, None]
