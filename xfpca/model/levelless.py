"""The model of a variable with one number for each profile: a regression on the terms, and one flat mode."""

from dataclasses import dataclass

import numpy as np

from xfpca.model.data import Data
from xfpca.model.model import Fitted, Model
from xfpca.model.standard_errors import Errors
from xfpca.model.terms import Terms
from xfpca.model.uncertainty import Dependence, Uncertainty
from xfpca.stats.block import Block, Floats
from xfpca.stats.splines import Basis

NOISE = 1e-6  # of the variance. One number cannot tell noise from signal, so all that is private is the solver's nugget
LEAST_SHARE = 0.05  # of the variance, that known errors leave to the signal


@dataclass(frozen=True, eq=False)
class Levelless:
    """As ``Estimate``."""

    fitted: Fitted
    squares: Floats  # Z'Z, for the terms Z

    @classmethod
    def of(cls, data: Data, terms: Terms) -> "Levelless":
        (sums, known), basis = np.split(data.all_profiles.total(_sums, terms), [-1]), Basis.uniform(1)
        squares, products = sums[:-1, :-1] + 1e-9 * np.eye(len(terms)), sums[-1, :-1]
        mean = np.linalg.solve(squares, products)
        variance = max((sums[-1, -1] - mean @ products) / max(sums[0, 0] - len(terms), 1), NOISE)
        variance, flat = max(variance - known.max() / sums[0, 0], LEAST_SHARE * variance), np.ones((basis.size, 1))
        model = Model(basis, terms, flat * mean, flat * variance**0.5, flat[:, 0] * np.log(NOISE * variance))
        return cls(Fitted(model, 0.0, kernel_share=0.0), squares)

    def errors(self, pairs: Dependence, by_place: Floats | None = None) -> Errors:
        model, n, inverse = self.fitted.model, round(self.squares[0, 0]), np.linalg.inv(self.squares)
        along = inverse + inverse @ pairs.widened(n)[0] @ inverse
        if by_place is not None:
            along[0, 1:] = along[1:, 0] = 0.0
            along[1:, 1:] = by_place[:, 0, :, 0] / model.variances
        flat, none = np.ones((model.basis.size,) * 2), np.zeros((1, 1))
        parts = Uncertainty(0 * along[..., None, None] * flat, 0 * flat[None], along[..., None, None], none, 0.0)
        relative = np.sqrt(2 / n + 2 * np.diag(pairs.squares) / n**2 * pairs.widening(n))
        return Errors(model.variances * np.diag(along)[:, None, None] * flat, relative, none + 1 / n, parts)


def _sums(block: Block, terms: Terms) -> Floats:
    """The products of the terms and the values, and then a row with the sum of the known errors' variances."""
    table = np.column_stack([terms.of(block)[block.owner], block.value])
    return np.vstack([table.T @ table, np.full(table.shape[1], block.with_error(0 * block.value).sum())])
