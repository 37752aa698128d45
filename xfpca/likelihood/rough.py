"""Detect fine structure in a record, and fit the model that has it.

If fine structure were taken for white noise, ever more modes would chase it, and a thousand neighbouring points would
count as a thousand independent ones. A short *pilot* fit without it looks for its signs. The fit with it is kept only
if a sign remains under the converged modes.
"""

from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Held
from xfpca.likelihood.full_sweeps import on_all_profiles
from xfpca.likelihood.sample_sweeps import (
    INTERVALS,
    MOST_BESIDE_FINE,
    SweepState,
    converge,
    sweep,
    with_at_least,
    with_more_modes,
)
from xfpca.likelihood.texture import texture_of
from xfpca.model.cells import distinct_points
from xfpca.model.data import ROUGH_SAMPLE, Data
from xfpca.model.evidence import evidence_and_squares, likelihood_sums
from xfpca.model.fine import Fine
from xfpca.model.model import Model
from xfpca.model.residuals import FAR, Points, evidence_from
from xfpca.model.roughness import hats
from xfpca.model.significant_levels import has_significant_levels, tolerance_of
from xfpca.stats.block import Block, Floats
from xfpca.stats.splines import Basis

FEWEST_POINTS = 10  # in an average profile; with fewer, the modes leave too little to tell fine structure from noise
PILOT_POINTS, FEWEST_IN_PILOT = 15_000, 40
PILOT_SWEEPS = 6
CLEAR = 5.0  # standard errors
WEAKEST = 0.05  # the least correlation between neighbouring residuals that is worth modelling
QUIET = 0.2  # standard deviations; a sixth of the steps of Gaussian noise are smaller
# The longest correlation length is one interval of the splines. Longer fine structure would take variance that the
# modes can hold, and that neighbouring profiles could then predict.
LONGEST = 1 / INTERVALS[1]
CELLS = 2  # cells to an interval. In a model for maps, the correlation length is one cell.


def could_be_rough(data: Data, basis: Basis) -> bool:
    return data.survey.points >= FEWEST_POINTS * data.survey.profiles and basis.size >= FEWEST_POINTS


def pilot_of(data: Data) -> Data:
    """The data with a sample so small that passes over its points are quick."""
    return data.with_sample_of(max(PILOT_POINTS * data.survey.profiles / data.survey.points, FEWEST_IN_PILOT))


def rough_model(
    data: Data, pilot: SweepState, varying: bool, wanted: int, keeps_weak_modes: bool
) -> tuple[Model, bool] | None:
    """The model with fine structure and whether it converged; None if the data show no fine structure."""
    pilot = replace(pilot, varying=varying)
    for _ in range(PILOT_SWEEPS):
        pilot = sweep(pilot)
    correlated, layered = _signs(pilot.points.total(_neighbour_sums, pilot.model))
    points = distinct_points(pilot_of(data).sampled)[0]
    layered = layered or tolerance_of(points) > 0 or has_significant_levels(points)
    if not (correlated or layered or _is_quiet(points, pilot.model)):
        return None
    fewer, model, levels = data.with_sample_of(ROUGH_SAMPLE), pilot.model, data.sampled.level
    if len(fewer.sample.parts) > 2:  # each part has a large matrix of sums, however few its cells
        fewer = replace(fewer, sample=Held(list(fewer.sampled.pieces(-(-len(fewer.sampled) // 2), len(levels)))))
    if model.basis.degree > 1:
        model = model.on_basis(Basis.following(levels, max(INTERVALS[1], wanted)))
    model = replace(model, fine=Fine(LONGEST / CELLS if keeps_weak_modes else LONGEST, model.log_noise)).with_noise(
        model.log_noise - 1
    )
    state = sweep(
        sweep(
            replace(
                SweepState.at(model, fewer.sample.map(Points.of, model)),
                varying=varying,
                keeps_weak_modes=keeps_weak_modes,
            )
        )
    )
    state = converge(state.restarted(with_more_modes(state, MOST_BESIDE_FINE)), levels)
    # The pilot may only have lacked modes or splines, so the signs are tested again.
    texture, z_score = texture_of(pilot_of(data).sampled, fewer.sampled, state.model, LONGEST)
    evident = layered or z_score > CLEAR or _is_quiet(points, state.model)
    if not (evident or state.points.total(_gain_over_white, state.model) > CLEAR**2 / 2):
        return None
    state = with_at_least(state, wanted, levels)
    model, converged = on_all_profiles(fewer, state) if fewer.is_large else (state.model, state.converged)
    return replace(model, texture=texture), converged


def _neighbour_sums(points: Points, model: Model) -> Floats:
    """The sums over the residuals of neighbouring points, from which ``_signs`` makes its tests."""
    block, posterior = points.design.block.rising(), evidence_from(points, model).posterior()
    design = model.basis.design(block)
    root = np.exp(-block.log_with_error(design.curve(model.log_noise)) / 2)
    z = root * (block.value - model.fitted_at(design, posterior.mean))
    # Fitting the scores makes neighbouring residuals anticorrelated. The off-diagonal of the hat matrix undoes that.
    hat_root, clipped = root[:, None] * design.curves(model.loadings @ posterior.root()), np.clip(z, -3.0, 3.0)
    later = np.flatnonzero(block.follows & (np.diff(block.level, prepend=0.0) > 0))
    memory = np.exp((block.level[later - 1] - block.level[later]) / LONGEST)
    products = memory * (clipped[later] * clipped[later - 1] + np.vecdot(hat_root[later], hat_root[later - 1]))
    far = np.sign(z) * (np.abs(z) > FAR)
    pairs = far[later] * far[later - 1]
    return np.array(
        [
            products.sum(),
            products @ products,
            memory**2 @ clipped[later] ** 2,
            np.sum(pairs > 0),
            np.sum(far != 0),
            len(z),
        ]
    )


def _signs(sums: Floats) -> tuple[bool, bool]:
    """Whether neighbouring residuals are correlated, and whether large ones come in runs more often than by chance."""
    products, scatter, squares, runs, far, points = sums
    return products > max(CLEAR * np.sqrt(scatter), WEAKEST * squares), runs > CLEAR * (1 + far**2 / points)


def _is_quiet(block: Block, model: Model) -> bool:
    """Whether, in some band of levels, most neighbouring points agree far better than the model's noise allows.

    What the modes leave is then no noise, but a few sharp features, such as the base of a mixed layer.
    """
    design, later = model.basis.design(block), np.flatnonzero(block.follows)
    variance = np.exp(design.curve(model.log_noise))
    variance += np.exp(design.curve(model.fine.log_variance)) if model.fine else 0.0
    steps = np.abs(block.value[later] - block.value[later - 1]) / np.sqrt(variance[later] + variance[later - 1])
    bands = hats(block.level[later], model)[steps > 0]  # rounded values tie, however noisy they are
    votes = np.sign(QUIET - steps[steps > 0]) @ bands
    return bool(np.any(votes > CLEAR * np.sqrt(np.sum(bands**2, axis=0))))


def _gain_over_white(points: Points, model: Model) -> float:
    """The gain in log likelihood over the same modes with independent errors of the same variance."""
    assert model.fine is not None
    white = replace(model, fine=replace(model.fine, length=1e-12))
    correlated, independent = points.summary(model), points.summary(white)
    return (
        likelihood_sums(correlated, *evidence_and_squares(correlated, model))[0]
        - likelihood_sums(independent, *evidence_and_squares(independent, white))[0]
    )
