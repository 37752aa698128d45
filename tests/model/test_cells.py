"""Averages in cells and at equal levels, and straight splines, against loops and interpolation."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from dense_profiles import BASIS, ROUNDING, cases, drawn
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import simpson

from xfpca.model.cells import distinct_points, in_cells
from xfpca.stats.design import unband
from xfpca.stats.splines import Basis

EDGES = np.array([0.1, 0.2, 0.375, 0.55, 0.775])
STRAIGHT = [[0, 1], [0, 0.1, 1], [0, 0.1, 0.3, 1], [0, 0.1, 0.3, 0.35, 1], [0, 0.01, 0.02, 0.1, 0.3, 0.5, 1]]


def assert_averages(found, block, label):
    groups = [(block.owner == i) & (label == own) for i, own in sorted(set(zip(block.owner, label, strict=True)))]
    assert_array_equal(found[0].owner, [block.owner[group][0] for group in groups])
    assert_allclose(found[0].level, [block.level[group].mean() for group in groups], **ROUNDING)
    assert_allclose(found[0].value, [block.value[group].mean() for group in groups], **ROUNDING)
    assert_array_equal(found[1], [group.sum() for group in groups])
    assert len(found[0]) == len(block)


@given(cases)
def test_cells_are_halves_of_the_intervals(case):
    block = case[0]
    assert_averages(in_cells(block, BASIS), block, np.sum(block.level[:, None] > EDGES, axis=1))


@given(cases)
def test_points_at_one_level_are_averaged(case):
    block = replace(case[0], level=np.round(3 * case[0].level) / 3)
    assert_averages(distinct_points(block), block, block.level)


def test_empty_profiles_keep_their_places():
    block = drawn(0, points=(0, 1))[0]
    for found, _ in (in_cells(block, BASIS), distinct_points(block)):
        assert_array_equal(found.row_size, block.row_size)


@pytest.mark.parametrize("breaks", STRAIGHT, ids=len)
def test_splines_of_degree_one_interpolate(breaks):
    basis, block, random = Basis(np.array(breaks, float), degree=1), drawn(0)[0], np.random.default_rng(0)
    block.level[: len(breaks)] = breaks
    B = np.column_stack([np.interp(block.level, breaks, unit) for unit in np.eye(len(breaks))])
    design, weights, own = basis.design(block), random.random(len(B)), random.random((len(block), len(breaks)))
    mine = block.owner == np.arange(len(block))[:, None]
    assert_allclose(basis.at(block.level), B, **ROUNDING)
    assert_allclose(design.curve(own[0]), B @ own[0], **ROUNDING)
    assert_allclose(design.curves(own), np.sum(B * own[block.owner], axis=1), **ROUNDING)
    assert_allclose(design.cross(weights), mine * weights @ B, **ROUNDING)
    assert_allclose(unband(design.band(weights)), np.einsum("ij,jp,jq->ipq", mine * weights, B, B), **ROUNDING)
    thirds = [np.linspace(low, high, 3) for low, high in pairwise(breaks)]
    gram = sum(simpson(np.einsum("jp,jq->pqj", basis.at(t), basis.at(t)), x=t) for t in thirds)
    assert_allclose(basis.gram, gram, **ROUNDING)
