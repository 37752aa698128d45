"""The ``Solver`` for scores that are correlated in place and time. Each region has its own covariance.

This class holds the parameters that a fit saves. It hands the work to ``tasks`` for the fitted profiles, and to
``atlas``, ``draws`` and ``means`` for other places.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import BY_WATER, NUMBER, POSITION, Observed, Places, Solver
from xfpca.correlation.space.atlas import SpatialPosterior, at_one_spot, mapped, predicted, renewed, scored
from xfpca.correlation.space.draws import joint_whitened_draws, whitened_draws_at
from xfpca.correlation.space.means import variances_at
from xfpca.correlation.space.partition import FADING, ONE_WINDOW, Partition, bodies_of, in_order
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.shapes import Kernel, Shapes
from xfpca.correlation.space.tasks import Membership, Solution, placed_in, with_keys
from xfpca.errors import DataError
from xfpca.model.roughness import BANDS
from xfpca.stats.block import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Space(Shapes, Solver):
    """The parameters of all regions. Every posterior comes from these.

    ``weights`` and ``stretch`` are averages over the regions. They serve only to describe the archive, and to give
    ``rho``.
    """

    weights: Floats  # (shared mode, shape)
    stretch: Floats
    length: float  # km; with the next, the scales round which the shapes lie
    duration: float
    stationary: float  # with the next, as in ``Region``
    reading_weight: float
    region_centre: Floats  # these have a row for each region, as in ``Partition`` and ``Region``
    region_radius: Floats
    region_reach: Floats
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
        """Collect the regions' parameters. ``counts`` are their numbers of profiles, by which the averages are
        weighted.

        The variance between the regions' means is added to the weight of the widest shape.
        """
        mean, modes, weights, variance, cavity = (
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
        by_region = *vars(partition).values(), stretch, mean, modes, weights, variance, cavity
        return cls(*vars(shapes).values(), *archive, *by_region)  # type: ignore[call-arg]

    def with_waters_of(self, keys: Floats) -> Self:
        """Add regions for the bodies of water that have none. They take the whole archive's mean and weights."""
        keys = keys[~np.isin(bodies_of(keys), bodies_of(np.pad(self.region_centre, ((0, 0), (POSITION.start, 0)))))]
        if not len(keys):
            return self
        added, rank = Partition.of(keys[in_order(keys)], 10 * self.length, self.duration), len(self.weights)
        weights = self.weights / np.minimum(self.weights.sum(axis=1, keepdims=True), 1.0)
        alike = {"stretch": self.stretch, "mean": np.zeros(rank), "modes": np.eye(rank), "weights": weights}
        alike |= {"variance": np.ones(rank), "cavity": weights @ ~self.lasting}
        rows = {name: np.broadcast_to(value, (len(added), *value.shape)) for name, value in alike.items()}
        rows |= {"centre": added.centres, "radius": added.radii, "reach": added.reaches}
        joined: dict[str, Any] = {
            f"region_{name}": np.concatenate([getattr(self, f"region_{name}"), more]) for name, more in rows.items()
        }
        return replace(self, **joined)

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes(*(getattr(self, field.name) for field in fields(Shapes)))

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.shapes, self.region_centre.mean(axis=0), self.stretch)

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.region_centre, self.region_radius, self.region_reach)

    @cached_property
    def regions(self) -> list[Region]:
        rest = self.region_mean, self.region_modes, self.region_weights, self.region_variance, self.region_cavity
        alike: dict[str, Any] = {"is_stationary": bool(self.stationary), "reading_weight": float(self.reading_weight)}
        return [
            Region(Kernel(self.shapes, centre, stretch), *(table[k] for table in rest), **alike)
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
        if isinstance(observed.hint, Solution):
            return observed.hint.posteriors
        layout = Membership.of(observed, with_keys(observed), self.partition, self.members(observed))
        return layout.solved(self.regions).posteriors

    def members(self, observed: Observed) -> Ints:
        """The rows of the profiles that inform their neighbours."""
        return placed_in(observed)[not self.reading_weight]

    def condition(self, observed: Observed, at: Places | None = None) -> Blocks[Floats]:
        return self.posteriors(observed) if at is None else self.at_places(observed, Blocks.of_values([at]))

    def _atlas(self, observed: Observed) -> Any:
        """The posterior of all regions, as one node of the graph that the tasks of a request share."""
        return literal(SpatialPosterior(self.regions, self.partition, observed.for_tasks()), "atlas")

    def is_beyond(self, places: Places) -> Bools:
        home = self.partition.nearest(keys := places.keys)
        return np.linalg.norm(keys[:, BY_WATER] - self.region_centre[home], axis=1) > FADING * self.region_reach[home]

    def require_maps(self) -> None:
        pass

    def at_places(self, observed: Observed, chunks: Blocks[Places], part: str | None = None) -> Blocks[Floats]:
        is_placed = np.isfinite(observed.places.degrees).any()
        if not is_placed or (observed.loaded is not None and not len(self.members(observed))):
            raise DataError("No profile in this selection from the fit has both points and a position. Select others.")
        return chunks.map(mapped, self._atlas(observed), part)

    def score(self, new: Observed, fitted: Callable[[], Observed]) -> Blocks[Floats]:
        """Predict each new profile from the other fitted ones, and add its own evidence."""
        ends = np.cumsum(new.tables.sizes)
        places = Blocks.of_values(
            [new.places[end - size : end] for end, size in zip(ends, new.tables.sizes, strict=True)]
        )
        return Blocks.zipped([new.tables, places]).map(scored, self._atlas(fitted()))

    def whitened_draws(
        self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None
    ) -> Floats:
        """Draw joint errors. As in ``score``, a new profile may be one of the fitted ones."""
        atlas, wanted = SpatialPosterior(self.regions, self.partition, observed), at or observed
        keys, table = wanted.places.keys, wanted.table()
        if at is not None:
            rows = atlas.same_profiles(at.places, table)
            keys[:, NUMBER] = np.where(rows >= 0, rows, len(observed.places) + np.arange(len(rows)))
        return joint_whitened_draws(atlas, keys, table, count, int(random.integers(2**63)))

    def whitened_draws_at(
        self, observed: Observed, chunks: Blocks[tuple[Places, Ints]], count: int, seed: int
    ) -> Blocks[Floats]:
        return chunks.map(whitened_draws_at, self._atlas(observed), count, seed)

    def variances_at(
        self, observed: Observed, chunks: Blocks[tuple[Places, Floats]], part: str | None
    ) -> Blocks[Floats]:
        return chunks.map(variances_at, self._atlas(observed), part)

    @property
    def timescale_of_means(self) -> float:
        return self.duration or np.inf

    def renewed(self, observed: Observed, changed: Places) -> tuple[Solver, Ints, Blocks[Floats]]:
        """Solve a small archive again. In a larger one, only the profiles at the changed places get new posteriors."""
        keys = changed.keys[np.isfinite(changed.degrees[:, 0])]
        solver = self.with_waters_of(keys)
        solver = replace(solver, region_reach=solver.partition.covering(keys, solver.partition.nearest(keys)).reaches)
        if len(solver.regions) == 1 and len(observed.places) <= ONE_WINDOW:
            return solver, np.arange(len(observed.places)), solver.posteriors(observed)
        wanted = at_one_spot(changed, np.arange(len(changed)), observed.places)[1]
        atlas, located = solver._atlas(observed), wanted[np.isfinite(observed.places.degrees[wanted, 0])]
        home = solver.partition.nearest(observed.places[located].keys)
        parts = (
            Blocks.of_values([(k, located[home == k]) for k in np.unique(home).tolist()]).map(renewed, atlas).gather()
        )
        guests = np.setdiff1d(wanted, np.concatenate([wanted[:0], *(rows for rows, _ in parts)]))
        (table,) = Blocks.of_values([observed.rows(guests)]).map(predicted, observed.places[guests], atlas).gather()
        rows, table = (np.concatenate(pieces) for pieces in zip(*parts, (guests, table), strict=True))
        return solver, np.sort(rows), Blocks.of_table(table[np.argsort(rows)])
