"""The three kernel estimators of the covariance C(s, t), each a function of sums over profiles.

``Naive`` and ``Merged`` are those of sections 2.1 and 2.2 of the paper, and ``Pairs`` is the default. docs/kernel.md
has their formulas. Each also gives a profile's influence, ``Delta_i = C - C^(-i)`` to first order, where C^(-i) is the
estimate without profile i. The sums may have a leading axis, which gives many left-out estimates at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from xfpca.kernel.presmoothing import Presmoother, features
from xfpca.stats.block import Block, Floats, Ints
from xfpca.stats.design import WIDTH, Design, unband
from xfpca.stats.stacks import outer
from xfpca.stats.sums import Sums

ESTIMATORS = ("pairs", "merged", "naive")
PAPER_BAND = 12.0  # A = 4 (B_K + C_Q), as Theorem 1 needs

# From a block, the integrals of left(s) Delta_i(s, t) right(t), as (profile, left, right).
Influence = Callable[[Block], Floats]
# The same integrals of the products within each profile, from the design and a value at each point.
ProfileProducts = Callable[[Design, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Moments(Sums):
    """The sums over profiles from which every estimator is built. ``presmoothing`` defines the features."""

    profiles: Floats  # the number with at least one point
    paired: Floats  # the number with at least two
    ones: Floats  # the features of ones
    squares: Floats  # the features of the squared values
    products: Floats  # the outer products of the features of the values, weighted as the estimator weighs them
    support: Floats  # the same products for values of one


def pair_weights(block: Block) -> Floats:
    """w(m) = m / (m - 1), and zero for a profile with no pair of points."""
    m = block.row_size
    return np.where(m > 1, m / np.maximum(m - 1, 1), 0.0)


def _left_out_change(design: Design, values: Floats, total: Floats, profiles: Floats) -> Floats:
    """By how much the mean features of ``values`` fall when each profile is left out."""
    return (features(design, values) - total / profiles) / (profiles - 1)


@dataclass(frozen=True)
class Estimator(ABC):
    smoother: Presmoother

    @abstractmethod
    def surface(self, moments: Moments, t: Floats) -> Floats:
        """The estimated covariance between all pairs of the levels t."""

    @abstractmethod
    def influence(self, moments: Moments, t: Floats, left: Floats, right: Floats) -> Influence:
        """The function that integrates each profile's Delta_i against ``left`` and ``right``.

        Their columns are functions at the nodes t, times the quadrature's weights.
        """

    def weights(self, block: Block) -> Floats:
        return pair_weights(block)

    def self_products(self, design: Design, values: Floats) -> Floats | None:
        """The band of each point's product with itself, if the estimator leaves those out."""
        return None

    def moments(self, block: Block, by_profile: bool = False) -> Moments:
        """The sums over a block or, with ``by_profile``, each profile's term in them."""
        design, w, ones = self.smoother.design(block), self.weights(block), np.ones(len(block.value))

        def add(terms: Floats) -> Floats:
            return terms if by_profile else terms.sum(axis=0)

        def products(values: Floats) -> Floats:
            x, diagonal = features(design, values), self.self_products(design, values)
            whole = outer(x * w[:, None], x) if by_profile else (x.T * w) @ x
            return whole if diagonal is None else whole - unband(add(diagonal))

        return Moments(
            add(1.0 * (block.row_size > 0)),
            add(1.0 * (block.row_size > 1)),
            add(features(design, ones)),
            add(features(design, block.value**2)),
            products(block.value),
            products(ones),
        )

    def _inverse_density(self, moments: Moments, t: Floats) -> Floats:
        return self.smoother.inverse_density(moments.ones / moments.profiles[..., None], t)

    def _density_gradient(self, moments: Moments, t: Floats) -> Floats:
        return self.smoother.density_gradient(moments.ones / moments.profiles, t)

    def _through_density(self, moments: Moments, t: Floats, surface: Floats, left: Floats, right: Floats) -> Floats:
        """The derivative, by the mean features of ones, of the integrals of a surface that is over g(s) g(t)."""
        gradient = self._density_gradient(moments, t).T[:, :, None]
        return -left.T @ (gradient * (surface @ right)) - (left.T @ surface) @ (gradient * right)

    def _blend_over_density(self, moments: Moments, t: Floats) -> Floats:
        return self.smoother.blend(t) * self._inverse_density(moments, t)[..., None]

    def _curve_products(self, moments: Moments, t: Floats) -> Floats:
        """The sum of the weighted products of the presmoothed curves, over g(s) g(t)."""
        blend = self._blend_over_density(moments, t)
        return blend @ moments.products @ blend.swapaxes(-1, -2)

    def _profile_products(self, t: Floats, mask: Floats, left: Floats, right: Floats) -> ProfileProducts:
        """The function that integrates left(s) mask(s, t) right(t) against the products within each profile."""
        blend = self.smoother.blend(t)

        def integrals(design: Design, values: Floats) -> Floats:
            x = features(design, values) @ blend.T
            inner = ((right.T * x[:, None, :]).reshape(-1, len(t)) @ mask).reshape(len(x), -1, len(t))
            inner *= (x * self.weights(design.block)[:, None])[:, None, :]
            return (inner.reshape(-1, len(t)) @ left).reshape(len(x), -1, left.shape[1]).swapaxes(1, 2)

        return integrals


@dataclass(frozen=True)
class Naive(Estimator):
    """The covariance of the presmoothed curves, whose diagonal Proposition 1 shows to be inflated."""

    def weights(self, block: Block) -> Floats:
        return np.ones(len(block))

    def surface(self, moments: Moments, t: Floats) -> Floats:
        return self._curve_products(moments, t) / moments.profiles[..., None, None]

    def influence(self, moments: Moments, t: Floats, left: Floats, right: Floats) -> Influence:
        inverse = self._inverse_density(moments, t)
        within = self._profile_products(t, np.outer(inverse, inverse), left, right)
        surface = self.surface(moments, t)
        average, through_ones = left.T @ surface @ right, self._through_density(moments, t, surface, left, right)

        def integrals(block: Block) -> Floats:
            design = self.smoother.design(block)
            ones = _left_out_change(design, np.ones(len(block.value)), moments.ones, moments.profiles)
            return (within(design, block.value) - average) / (moments.profiles - 1) + np.tensordot(
                ones, through_ones, 1
            )

        return integrals


@dataclass(frozen=True)
class Merged(Estimator):
    """The paper's estimator: weighted products off the diagonal, and smoothed squares less the noise in a band."""

    band: float = PAPER_BAND  # A: the band is A h wide

    def surface(self, moments: Moments, t: Floats) -> Floats:
        inside = self._inside(t)
        diagonal = np.maximum(self._diagonal(moments, t), self.smoother.h**2)
        return (1 - inside) * self._off_diagonal(moments, t) + inside * diagonal

    def noise(self, moments: Moments) -> Floats:
        """sigma^2: the smoothed squares less the oblique interpolation of the products, averaged along the diagonal."""
        below, above = (self.smoother.blend(t) for t in self._noise_nodes()[1:])
        return self._noise(moments, np.sum(below @ moments.products * above, axis=-1))

    def left_out_noises(self, moments: Moments, block: Block) -> Floats:
        """sigma^2 without each profile, exactly. A profile's products are of rank one, and are never formed."""
        design, (_, below, above) = self.smoother.design(block), self._noise_nodes()
        rest = replace(
            moments,
            profiles=moments.profiles - (block.row_size > 0),
            paired=moments.paired - (block.row_size > 1),
            ones=moments.ones - features(design, np.ones(len(block.value))),
            squares=moments.squares - features(design, block.value**2),
        )
        x, below, above = features(design, block.value), self.smoother.blend(below), self.smoother.blend(above)
        left_out = self.weights(block)[:, None] * (x @ below.T) * (x @ above.T)
        return self._noise(rest, np.sum(below @ moments.products * above, axis=-1) - left_out)

    def influence(self, moments: Moments, t: Floats, left: Floats, right: Floats) -> Influence:
        inside, inverse = self._inside(t), self._inverse_density(moments, t)
        within = self._profile_products(t, (1 - inside) * np.outer(inverse, inverse), left, right)
        outside = (1 - inside) * self._off_diagonal(moments, t)
        # where the floor h^2 holds, no profile has influence
        free = inside * (self._diagonal(moments, t) > self.smoother.h**2)
        middles, back = _middles(t)

        def in_band(functions: Floats) -> Floats:
            return np.stack([left.T @ (free * function[back]) @ right for function in functions.T])

        through_squares = in_band(self._blend_over_density(moments, middles))
        through_ones = self._through_density(moments, t, outside, left, right) - in_band(
            self._squares(moments, middles)[:, None] * self._density_gradient(moments, middles)
        )
        average, through_noise, noise = left.T @ outside @ right, left.T @ free @ right, self.noise(moments)

        def integrals(block: Block) -> Floats:
            design, paired = self.smoother.design(block), (block.row_size > 1) / (moments.paired - 1)
            squares = _left_out_change(design, block.value**2, moments.squares, moments.profiles)
            ones = _left_out_change(design, np.ones(len(block.value)), moments.ones, moments.profiles)
            return (
                paired[:, None, None] * (within(design, block.value) - average)
                + np.tensordot(squares, through_squares, 1)
                + np.tensordot(ones, through_ones, 1)
                - (noise - self.left_out_noises(moments, block))[:, None, None] * through_noise
            )

        return integrals

    def _inside(self, t: Floats) -> Floats:
        """The weight W of the band: its indicator, blurred by a Gaussian of width tau = h^(3/2), which is o(h)."""
        distance, half, tau = t[:, None] - t, self.band * self.smoother.h / 2, self.smoother.h**1.5
        return ndtr((half - distance) / tau) - ndtr((-half - distance) / tau)

    def _off_diagonal(self, moments: Moments, t: Floats) -> Floats:
        return self._curve_products(moments, t) / moments.paired[..., None, None]

    def _squares(self, moments: Moments, t: Floats) -> Floats:
        """C_*(t), the smoothed squares."""
        return self.smoother.curve(moments.squares / moments.profiles[..., None], t) * self._inverse_density(moments, t)

    def _diagonal(self, moments: Moments, t: Floats) -> Floats:
        """C_*((s + t) / 2) - sigma^2."""
        middles, back = _middles(t)
        return (self._squares(moments, middles) - self.noise(moments)[..., None])[..., back]

    def _noise(self, moments: Moments, products: Floats) -> Floats:
        """sigma^2, given the sum of the weighted products at each pair of its nodes."""
        centres, below, above = self._noise_nodes()
        oblique = products * self._inverse_density(moments, below) * self._inverse_density(moments, above)
        return self._squares(moments, centres).mean(axis=-1) - oblique.mean(axis=-1) / moments.paired

    def _noise_nodes(self) -> tuple[Floats, Floats, Floats]:
        """The midpoint rule's nodes t, t - u h and t + u h for sigma^2.

        G is uniform on [A / 4, A / 4 + 1], just outside the band, and shrinks where that would leave the domain.
        """
        reach = min((self.band / 4 + 1) * self.smoother.h, 0.4)
        count = int(4 / self.smoother.h)
        centres = reach + (1 - 2 * reach) * (np.arange(count) + 0.5) / count
        offsets = reach * (self.band / 4 + (np.arange(4) + 0.5) / 4) / (self.band / 4 + 1)
        return centres, (centres[:, None] - offsets).ravel(), (centres[:, None] + offsets).ravel()


def _middles(t: Floats) -> tuple[Floats, Ints]:
    """The distinct values of (s + t) / 2, which are few on an even grid, and the index of each pair's value."""
    every = np.round((t[:, None] + t) / 2, 14)
    middles = np.unique(every)
    return middles, np.searchsorted(middles, every)


@dataclass(frozen=True)
class Pairs(Estimator):
    """The ratio N / D: the smoothed products of distinct points, over the same sum for values of one."""

    def self_products(self, design: Design, values: Floats) -> Floats:
        block = design.block
        w = pair_weights(block) / np.maximum(block.row_size, 1) ** 2
        return design.band(w[block.owner] * values**2)

    def surface(self, moments: Moments, t: Floats) -> Floats:
        products, support, wide, trust = self._parts(moments, t)
        return trust * products / support + (1 - trust) * wide

    def influence(self, moments: Moments, t: Floats, left: Floats, right: Floats) -> Influence:
        # The quotient rule: Delta_i = (N_i - C D_i) / D, for C = N / D.
        products, support, _, trust = self._parts(moments, t)
        of_values = self._profile_pairs(t, trust / support, left, right)
        of_ones = self._profile_pairs(t, trust * products / support**2, left, right)

        def integrals(block: Block) -> Floats:
            design = self.smoother.design(block)
            return of_values(design, block.value) - of_ones(design, np.ones(len(block.value)))

        return integrals

    def _profile_pairs(self, t: Floats, mask: Floats, left: Floats, right: Floats) -> ProfileProducts:
        """As ``_profile_products``, less each point's product with itself."""
        whole, blend = self._profile_products(t, mask, left, right), self.smoother.blend(t).T
        # Each feature reaches only the few nodes near its knot.
        near = np.argsort(blend == 0, axis=1, kind="stable")[:, : np.count_nonzero(blend, axis=1).max()]
        heights, size = np.take_along_axis(blend, near, axis=1)[:, :, None], len(blend)
        lefts, rights = (heights * left[near]).swapaxes(1, 2), heights * right[near]
        lifted = np.zeros((WIDTH, size, left.shape[1], right.shape[1]))
        for d in range(WIDTH):
            between = mask[near[: size - d, :, None], near[d:, None, :]]
            lifted[d, : size - d] = lefts[: size - d] @ (between @ rights[d:])
            if d:
                lifted[d, : size - d] += lefts[d:] @ (between.swapaxes(1, 2) @ rights[: size - d])

        def integrals(design: Design, values: Floats) -> Floats:
            return whole(design, values) - np.tensordot(self.self_products(design, values), lifted, 2)

        return integrals

    def _parts(self, moments: Moments, t: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """N, D, a fallback estimate from wide positive weights, and the weight of N / D against that fallback.

        Where pairs are scarce, the smoother's slope terms take D toward zero, and N / D is unstable. Its weight falls
        from one to zero as D falls from a half to a quarter of what the wide weights give.
        """
        blend, wide = self.smoother.blend(t), self.smoother.wide_blend(t)
        support = blend @ moments.support @ blend.T
        wide_support = np.maximum(wide @ moments.support[..., ::2, ::2] @ wide.T, 1e-30)
        trust = np.clip(4 * support / wide_support - 1, 0.0, 1.0)
        return (
            blend @ moments.products @ blend.T,
            np.maximum(support, wide_support / 4),
            wide @ moments.products[..., ::2, ::2] @ wide.T / wide_support,
            trust,
        )


def estimator_named(name: str, h: float, band: float = PAPER_BAND) -> Estimator:
    smoother = Presmoother(h)
    return {"naive": Naive(smoother), "merged": Merged(smoother, band), "pairs": Pairs(smoother)}[name]
