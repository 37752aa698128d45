"""The model of a variable with one number for each profile: a regression on the terms, and one flat mode.

The mode's score is the standardised residual, so the solvers can krige it like any other.
"""

from dataclasses import dataclass

import numpy as np

from xfpca.model.data import Data
from xfpca.model.model import Fitted, Model
from xfpca.model.standard_errors import ChannelErrors
from xfpca.model.terms import Terms
from xfpca.model.uncertainty import Dependence, Uncertainty
from xfpca.stats.block import Block, Floats
from xfpca.stats.splines import Basis

NOISE = 1e-6  # of the variance. One number cannot tell noise from signal, so the solver's nugget holds the noise.
MOST_PASSES, SETTLED = 20, 0.99  # the passes stop once the variance keeps this share of its last value


@dataclass(frozen=True, eq=False)
class Levelless:
    """The regression, with the same ``fitted`` and ``errors`` as a ``standard_errors.Estimate``."""

    fitted: Fitted
    squares: Floats  # Z'WZ, for the terms Z and the profiles' weights W
    profiles: int

    @classmethod
    def of(cls, data: Data, terms: Terms) -> "Levelless":
        """Weighted least squares, with the variance beyond the known errors found as by Paule and Mandel (1982)."""
        variance, basis = np.inf, Basis.uniform(1)
        for _ in range(MOST_PASSES):
            sums, profiles = data.all_profiles.total(_sums, terms, variance), data.survey.profiles
            squares, products = sums[:-1, :-1] + 1e-9 * np.eye(len(terms)), sums[-1, :-1]
            mean, before = np.linalg.solve(squares, products), variance
            variance = max((sums[-1, -1] - mean @ products) / max(profiles - len(terms), 1), NOISE)
            if variance > SETTLED * before:
                break
        flat = np.ones((basis.size, 1))
        model = Model(basis, terms, flat * mean, flat * variance**0.5, flat[:, 0] * np.log(NOISE * variance))
        return cls(Fitted(model, 0.0, kernel_share=0.0), squares, profiles)

    def errors(self, pairs: Dependence, by_place: Floats | None = None) -> ChannelErrors:
        model, n, inverse = self.fitted.model, self.profiles, np.linalg.inv(self.squares)
        along = inverse + (self.squares[0, 0] / n) ** 2 * inverse @ pairs.widened(n)[0] @ inverse
        if by_place is not None:
            along[0, 1:] = along[1:, 0] = 0.0
            along[1:, 1:] = by_place[:, 0, :, 0] / model.variances
        flat, none = np.ones((model.basis.size,) * 2), np.zeros((1, 1))
        parts = Uncertainty(0 * along[..., None, None] * flat, 0 * flat[None], along[..., None, None], none, 0.0)
        relative = np.sqrt(2 / n + 2 * np.diag(pairs.squares) / n**2 * pairs.widening(n))
        return ChannelErrors(model.variances * np.diag(along)[:, None, None] * flat, relative, none + 1 / n, parts)


def _sums(block: Block, terms: Terms, variance: float) -> Floats:
    """The cross products of [terms, value]. A value's weight is ``variance`` over that plus its known error."""
    table = np.column_stack([terms.of(block)[block.owner], block.value])
    return table.T / (1 + block.with_error(0 * block.value) / variance) @ table
