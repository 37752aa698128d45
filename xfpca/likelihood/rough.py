"""Records with fine structure: how they are told from smooth ones, and how they are fitted.

Taken for white noise, fine structure would be chased by ever more modes, and a thousand neighbouring points would
count as a thousand independent ones.
"""

from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Held
from xfpca.likelihood.full_sweeps import on_all_profiles
from xfpca.likelihood.sample_sweeps import (
    INTERVALS,
    MOST_BESIDE_FINE,
    State,
    converge,
    sweep,
    with_at_least,
    with_more_modes,
)
from xfpca.likelihood.texture import texture_of
from xfpca.model.cells import distinct_points
from xfpca.model.data import ROUGH_SAMPLE, Data
from xfpca.model.evidence import fit_to, weigh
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
WEAKEST = 0.05  # correlation between neighbouring residuals that is worth a model
QUIET = 0.2  # standard deviations, within which Gaussian noise has a sixth of its steps
# The fine structure reaches at most across one interval of the splines. Any further, and it would take from the modes
# what they can hold, and with that what neighbouring profiles could tell.
LONGEST = 1 / INTERVALS[1]
CELLS = 2  # to an interval. Where the modes are to hold all that they can, the fine structure reaches across one


def could_be_rough(data: Data, basis: Basis) -> bool:
    return data.survey.points >= FEWEST_POINTS * data.survey.profiles and basis.size >= FEWEST_POINTS


def pilot_of(data: Data) -> Data:
    """With a sample of so few profiles that passes over their points are quick."""
    return data.with_sample_of(max(PILOT_POINTS * data.survey.profiles / data.survey.points, FEWEST_IN_PILOT))


def rough_model(data: Data, pilot: State, varying: bool, wanted: int, generous: bool) -> tuple[Model, bool] | None:
    """The model and whether it converged, from a start on the pilot; None if the data show no fine structure."""
    pilot = replace(pilot, varying=varying)
    for _ in range(PILOT_SWEEPS):
        pilot = sweep(pilot)
    correlated, layered = _signs(pilot.points.total(_neighbour_sums, pilot.model))
    points = distinct_points(pilot_of(data).sampled)[0]
    layered = layered or tolerance_of(points) > 0 or has_significant_levels(points)
    if not (correlated or layered or _is_quiet(points, pilot.model)):
        return None
    fewer, model, levels = data.with_sample_of(ROUGH_SAMPLE), pilot.model, data.sampled.level
    if len(fewer.sample.parts) > 2:  # the cells are few, and each part has a large matrix of sums however few they are
        fewer = replace(fewer, sample=Held(list(fewer.sampled.pieces(-(-len(fewer.sampled) // 2), len(levels)))))
    if model.basis.degree > 1:
        model = model.on_basis(Basis.following(levels, max(INTERVALS[1], wanted)))
    model = replace(model, fine=Fine(LONGEST / CELLS if generous else LONGEST, model.log_noise)).with_noise(
        model.log_noise - 1
    )
    state = sweep(
        sweep(replace(State.at(model, fewer.sample.map(Points.of, model)), varying=varying, generous=generous))
    )
    state = converge(state.restarted(with_more_modes(state, MOST_BESIDE_FINE)), levels)
    # The pilot's signs may only have been modes or splines that it lacked.
    texture, lead = texture_of(pilot_of(data).sampled, fewer.sampled, state.model, LONGEST)
    evident = layered or lead > CLEAR or _is_quiet(points, state.model)
    if not (evident or state.points.total(_gain_over_white, state.model) > CLEAR**2 / 2):
        return None
    state = with_at_least(state, wanted, levels)
    model, converged = on_all_profiles(fewer, state) if fewer.is_large else (state.model, state.converged)
    return replace(model, texture=texture), converged


def _neighbour_sums(points: Points, model: Model) -> Floats:
    """Over the residuals of neighbouring points: what ``_signs`` needs."""
    block, posterior = points.design.block.rising(), evidence_from(points, model).posterior()
    design = model.basis.design(block)
    root = np.exp(-block.log_with_error(design.curve(model.log_noise)) / 2)
    z = root * (block.value - model.fitted_at(design, posterior.mean))
    # The fitted scores alone make neighbouring residuals anticorrelated, by the product of their leverages' roots.
    reach, near = root[:, None] * design.curves(model.loadings @ posterior.root()), np.clip(z, -3.0, 3.0)
    later = np.flatnonzero(block.follows & (np.diff(block.level, prepend=0.0) > 0))
    memory = np.exp((block.level[later - 1] - block.level[later]) / LONGEST)
    products = memory * (near[later] * near[later - 1] + np.vecdot(reach[later], reach[later - 1]))
    far = np.sign(z) * (np.abs(z) > FAR)
    pairs = far[later] * far[later - 1]
    return np.array(
        [products.sum(), products @ products, memory**2 @ near[later] ** 2, np.sum(pairs > 0), np.sum(far != 0), len(z)]
    )


def _signs(sums: Floats) -> tuple[bool, bool]:
    """Whether neighbouring residuals are correlated, and whether far ones come in runs more than chance has them."""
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
    """In log likelihood, over the same modes with independent errors of the same variance."""
    assert model.fine is not None
    white = replace(model, fine=replace(model.fine, length=1e-12))
    ours, theirs = points.summary(model), points.summary(white)
    return fit_to(ours, *weigh(ours, model))[0] - fit_to(theirs, *weigh(theirs, white))[0]
