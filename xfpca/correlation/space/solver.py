"""The solver for scores that are correlated in place and time: regions, each with its own covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import cKDTree

from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.correlation.space.atlas import Atlas, mapped, scored
from xfpca.correlation.space.draws import joint_shocks
from xfpca.correlation.space.partition import Partition
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.shapes import Kernel, Shapes
from xfpca.correlation.space.tasks import Layout, placed_in
from xfpca.errors import DataError
from xfpca.model.evidence import packed_width
from xfpca.model.roughness import BANDS, cavity, measured, split_evidence
from xfpca.stats.block import Floats, Ints

SAME_EVIDENCE = 1e-4  # in the scores, whose variance is one; a fit may have been saved in single precision


@dataclass(frozen=True, eq=False)
class Space(Shapes, Solver):
    """The whole archive's weights describe it, and give ``rho``. Every posterior comes from the regions'."""

    weights: Floats  # (shared mode, shape)
    stretch: Floats
    length: float  # km; with the next, the scales round which the shapes lie
    duration: float
    stationary: float  # with the next, as in ``Region``
    reading_weight: float
    region_centre: Floats  # these have a row for each region, as in ``Partition`` and ``Region``
    region_radius: Floats
    region_stretch: Floats
    region_mean: Floats
    region_modes: Floats
    region_weights: Floats
    region_variance: Floats
    region_cavity: Floats

    coordinates = ("latitude", "longitude")
    draws_on_fitted = True
    bands = BANDS

    @classmethod
    def of(cls, regions: Sequence[Region], partition: Partition, counts: Ints, length: float, duration: float) -> Self:
        """``counts`` are the regions' numbers of profiles. What their means differ by is the widest shape's."""
        mean, modes, weights, variance, left = (
            np.array([getattr(region, name) for region in regions])
            for name in ("mean", "modes", "weights", "variance", "cavity")
        )
        stretch, shares = np.array([region.kernel.stretch for region in regions]), counts / counts.sum()
        shapes = regions[0].kernel.shapes
        lasting = weights * shapes.lasting
        # A smooth slope fits a wide shape of any variance, of which the region holds only a part.
        excess = np.maximum(lasting.sum(axis=2) - 2 * variance, 0.0) / (lasting.sum(axis=2) + 1e-300)
        whole = np.einsum("r,rgk,rks->gs", shares, modes**2, weights - lasting * excess[..., None])
        whole[:, 0] += shares @ (mean - shares @ mean) ** 2
        archive = whole, np.tensordot(shares, stretch, 1), length, duration, 0.0, regions[0].reading_weight
        each = partition.centres, partition.radii, stretch, mean, modes, weights, variance, left
        return cls(*vars(shapes).values(), *archive, *each)  # type: ignore[call-arg]

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes(*(getattr(self, field.name) for field in fields(Shapes)))

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.shapes, self.region_centre.mean(axis=0), self.stretch)

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.region_centre, self.region_radius)

    @cached_property
    def regions(self) -> list[Region]:
        rest = self.region_mean, self.region_modes, self.region_weights, self.region_variance, self.region_cavity
        alike: dict[str, Any] = {"is_stationary": bool(self.stationary), "reading_weight": float(self.reading_weight)}
        return [
            Region(Kernel(self.shapes, centre, stretch), *(each[k] for each in rest), **alike)
            for k, (centre, stretch) in enumerate(zip(self.region_centre, self.region_stretch, strict=True))
        ]

    @property
    def uses_times(self) -> bool:
        return bool(self.duration)

    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        mixed = shares @ (self.weights / self.weights.sum(axis=1, keepdims=True))
        rows, columns = (keys.reshape(-1, keys.shape[-1]) for keys in (left, right))
        return self.kernel.covariances(mixed[None], rows, columns)[0]

    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        if isinstance(observed.hint, Blocks):
            return observed.hint
        return Layout.of(observed, self.partition, self.members(observed)).posteriors(self.regions)[0]

    def members(self, observed: Observed) -> Ints:
        """The profiles that say something to others."""
        return placed_in(observed)[not self.reading_weight]

    def condition(self, observed: Observed, at: Places | None = None) -> Blocks[Floats]:
        return self.posteriors(observed) if at is None else self.at_places(observed, [at])

    def atlas(self, observed: Observed) -> Atlas:
        if not len(placed := self.members(observed)):
            raise DataError("No profile in this selection from the fit has both points and a position. Select others.")
        return Atlas(self.regions, self.partition, observed.places.keys[placed], observed.table()[placed])

    def require_maps(self) -> None:
        pass

    def at_places(self, observed: Observed, chunks: Sequence[Places], part: str | None = None) -> Blocks[Floats]:
        places: Blocks[Places] = Blocks([literal(chunk, "places") for chunk in chunks], tuple(map(len, chunks)))
        return places.map(mapped, literal(self.atlas(observed), "atlas"), part)

    def score(self, new: Observed, fitted: Callable[[], Observed]) -> Blocks[Floats]:
        """Each draws on the fitted profiles, except itself if it is one of them."""
        old, table = fitted(), new.table()
        assert old.posterior is not None
        rows = same_profiles(new, table, old)
        posteriors, known = np.empty((len(rows), old.posterior.shape[1])), rows >= 0
        prior = cavity(old.posterior[rows[known]], old.table()[rows[known]], old.rank)
        posteriors[known] = measured(prior, old.posterior[rows[known], packed_width(old.rank) :], table[known])
        if not known.all():
            others: Blocks[tuple] = Blocks(
                [literal((table[~known], new.places[~known]), "new")], (int(np.sum(~known)),)
            )
            posteriors[~known] = others.map(scored, literal(self.atlas(old), "atlas")).gather()[0]
        return Blocks.of_table(posteriors, new.tables.sizes)

    def shocks(self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None) -> Floats:
        """As in ``score``, a new profile draws on the fitted ones and on itself, and may be one of them."""
        wanted = at or observed
        if not len(self.members(observed)):
            return random.standard_normal((len(wanted.places), count, observed.rank))
        keys, table = wanted.places.keys, wanted.table()
        if at is not None:
            rows = same_profiles(at, table, observed)
            keys[:, 0] = np.where(rows >= 0, rows, len(observed.places) + np.arange(len(rows)))
        return joint_shocks(self.atlas(observed), keys, table, count, random)


def same_profiles(new: Observed, table: Floats, old: Observed) -> Ints:
    """For each new profile, the fitted one that it is; -1 if there is none.

    That one has its place and time, and either its id or its very evidence. Any other there is a second cast.
    """
    rows, informed = np.full(len(table), -1), np.flatnonzero(table[:, : packed_width(old.rank)].any(axis=1))
    placed = placed_in(old)[0]
    spots = [
        np.column_stack([p.degrees[:, 0], p.degrees[:, 1] % 360, p.time])
        for p in (new.places[informed], old.places[placed])
    ]
    spot = np.unique(np.round(np.nan_to_num(np.vstack(spots), nan=1e9), 5), axis=0, return_inverse=True)[1].ravel()
    ours, theirs = np.split(spot, [len(informed)])
    informed, placed, ours, theirs = (
        informed[np.isin(ours, theirs)],
        placed[np.isin(theirs, ours)],
        ours[np.isin(ours, theirs)],
        theirs[np.isin(theirs, ours)],
    )
    if not len(informed):
        return rows
    scores = [
        np.tanh(split_evidence(each, old.rank)[0].posterior().mean) for each in (table[informed], old.table()[placed])
    ]
    ids = np.unique(np.r_[new.places.ids[informed], old.places.ids[placed]], return_inverse=True)[1]
    for labels, reach in ((np.split(ids, [len(informed)]), 1e2), ((0 * ours, 0 * theirs), SAME_EVIDENCE)):
        points = [
            np.column_stack([1e3 * at, 1e3 * label, x])
            for at, label, x in zip((ours, theirs), labels, scores, strict=True)
        ]
        distance, nearest = cKDTree(points[1]).query(points[0])
        rows[informed] = np.where(distance < reach, placed[nearest], rows[informed])
    return rows
