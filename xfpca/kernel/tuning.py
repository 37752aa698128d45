"""The steps of a kernel fit: centre the profiles, choose the bandwidth and the number of modes, and build the model.

The choice is by leave-one-curve-out cross-validation (section 3 of the paper), on the sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xfpca.blocks.passes import Passes
from xfpca.errors import DataError
from xfpca.kernel.estimators import PAPER_BAND, Estimator, Merged, Moments, estimator_named
from xfpca.kernel.leave_out import LEAST_PAPER_NOISE, Trial, jackknife, leave_out_scores
from xfpca.kernel.mean import Mean, anomalies, normal_equations, solve_mean
from xfpca.kernel.spectrum import Spectrum, likeliest_noise, noise_table, spectrum_of
from xfpca.model.data import Data
from xfpca.model.model import Fitted, Model
from xfpca.model.noise import FIRST_STIFFNESS, NoiseSums, noise_sums, smooth_step
from xfpca.model.residuals import Points, residuals_under
from xfpca.model.terms import Terms
from xfpca.stats.block import Block, Floats
from xfpca.stats.splines import Basis
from xfpca.stats.sums import piecewise

BANDWIDTHS = 0.32 * 2 ** (-np.arange(10) / 2)  # as shares of the domain, widest first
NARROWEST_BANDWIDTH = 0.005
MOST_MODES_TRIED = 20  # by cross-validation, unless the user asks for more
MEAN_INTERVALS = 40
NOISE_STEPS = 20


@dataclass(frozen=True, eq=False)
class Centred:
    """Profiles, their mean and their anomalies, with the estimator that is to be applied to the anomalies."""

    blocks: Passes[Block]
    mean: Mean
    anomalies: Passes[Block]
    estimator: str = "pairs"
    band: float = PAPER_BAND

    def moments(self, h: float) -> tuple[Estimator, Moments]:
        estimator = estimator_named(self.estimator, h, self.band)
        return estimator, self.anomalies.total(piecewise, estimator.moments)

    def trial(self, h: float, counts: Sequence[int] | None = None, whole: bool = False) -> Trial:
        """The estimate at ``h``, with the noise for each number of modes; ``whole`` keeps all that are positive."""
        estimator, moments = self.moments(h)
        spectrum = spectrum_of(estimator, moments, max(counts or [0]))
        counts = (
            (max(spectrum.rank, 1),)
            if whole
            else tuple(counts or range(1, min(MOST_MODES_TRIED, spectrum.rank or 1) + 1))
        )
        return Trial(estimator, moments, spectrum, counts, self._noises(estimator, moments, spectrum, counts), whole)

    def scores(self, trial: Trial) -> Floats:
        """The leave-one-curve-out loss of an average profile, for each number of modes of the trial."""
        return self.blocks.total(leave_out_scores, self.mean, trial) / trial.moments.profiles

    def model(self, trial: Trial, basis: Basis) -> Model:
        """The mean, and the trial's first choice of modes and noise, all in one basis."""
        mean, spectrum = self.mean, trial.spectrum
        return Model(
            basis,
            mean.terms,
            basis.convert(mean.basis, mean.coefficients),
            mean.spread * basis.convert(spectrum.basis, spectrum.loadings(min(trial.counts[0], spectrum.rank))),
            np.full(basis.size, np.log(trial.noises[0] * mean.spread**2)),
        )

    def _noises(self, estimator: Estimator, moments: Moments, spectrum: Spectrum, counts: Sequence[int]) -> Floats:
        if isinstance(estimator, Merged):
            return np.full(len(counts), max(float(estimator.noise(moments)), LEAST_PAPER_NOISE))
        table = self.anomalies.total(piecewise, noise_table, spectrum.basis, spectrum.loadings(max(counts)))
        return likeliest_noise(table)[np.array(counts) - 1]


def centre(
    blocks: Passes[Block], levels: Floats, terms: Terms, estimator: str = "pairs", band: float = PAPER_BAND
) -> Centred:
    basis = Basis.following(levels, MEAN_INTERVALS)
    mean = solve_mean(blocks.total(piecewise, normal_equations, basis, terms), basis, terms)
    return Centred(blocks, mean, blocks.map(anomalies, mean), estimator, band)


def best_trial(centred: Centred, bandwidths: Sequence[float], whole: bool = False) -> Trial:
    """The trial of the bandwidth and the number of modes that have the lowest cross-validated loss.

    Narrow bandwidths cost most, so the search stops after two in a row that do not improve. The paper's estimator tries
    them all: while its band covers what varies in the covariance, its loss is nearly flat.
    """
    patience = len(bandwidths) if centred.estimator == "merged" else 2
    best, lowest, failures = None, np.inf, 0
    for h in bandwidths:
        trial = centred.trial(h, whole=whole)
        scores = centred.scores(trial)
        k = int(scores.argmin())
        if best is None or scores[k] < lowest:
            best, lowest, failures = replace(trial, counts=(trial.counts[k],), noises=trial.noises[[k]]), scores[k], 0
        elif (failures := failures + 1) == patience:
            break
    assert best is not None
    return best


def tuned(
    data: Data, terms: Terms, estimator: str, band: float, h: float | None, whole: bool = False
) -> tuple[Centred, float, int]:
    """All profiles centred, and the bandwidth and number of modes that cross-validation picks on the sample."""
    sample = centre(data.sample, data.sampled.level, terms, estimator, band)
    best = best_trial(sample, list(BANDWIDTHS) if h is None else [h], whole)
    if h is None:
        # The paper's rates in n: (n m^2)^(-1/6) for the covariance, and (n m)^(-1/5) for its modes.
        h = max(best.estimator.smoother.h * data.growth ** (-1 / 6 if whole else -1 / 5), NARROWEST_BANDWIDTH)
    everything = centre(data.blocks, data.sampled.level, terms, estimator, band) if data.is_large else sample
    return everything, h, best.counts[0]


def with_bandwidth(
    data: Data, estimator: str, band: float, h: float | None, whole: bool = False
) -> tuple[Centred, float]:
    """All profiles centred, and ``h`` or else the best bandwidth."""
    if h is None:
        return tuned(data, Terms(), estimator, band, None, whole)[:2]
    return centre(data.all_profiles, data.sampled.level, Terms(), estimator, band), h


def kernel_model(
    data: Data, terms: Terms, estimator: str, band: float, h: float | None, n_modes: int | None, varying: bool
) -> Fitted:
    """Fit the model by a kernel estimator. It has ``n_modes`` modes, or more if cross-validation picks more."""
    centred, h, count = tuned(data, terms, estimator, band, h)
    trial = centred.trial(h, [min(max(count, n_modes or 0), data.survey.profiles - 1)])
    if not trial.spectrum.rank:
        raise DataError(
            "The profiles do not vary together at any pair of levels, so there are no modes: they differ by noise "
            "alone. Check that profile= tells the profiles apart, or try a wider bandwidth=."
        )
    intervals = max(MEAN_INTERVALS, 3 * trial.spectrum.basis.size // 2)
    model = centred.model(trial, Basis.following(data.sampled.level, intervals)).on_principal_axes()
    scatter = data.growth * data.sample.map(anomalies, centred.mean).total(jackknife, trial)
    relative = scatter[: model.rank] / trial.spectrum.values[: model.rank] ** 2
    return Fitted(_with_varying_noise(data, model) if varying else model, h, varying, relative_variances=relative)


def _with_varying_noise(data: Data, model: Model) -> Model:
    """The model with the smooth noise variance that is likeliest given its modes."""
    points, stiffness = data.sample.map(Points.of, model), FIRST_STIFFNESS
    for _ in range(NOISE_STEPS):
        log_noise, stiffness, _ = smooth_step(points.total(_noise_sums, model), model.log_noise, stiffness, 0.0)
        model = model.with_noise(log_noise)
    return model


def _noise_sums(points: Points, model: Model) -> NoiseSums:
    return noise_sums(points, residuals_under(points, model))
