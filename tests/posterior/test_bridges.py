"""A rough profile between its points, against kriging on the full covariance matrix."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from dense_fine import fine_covariance, mean_at, modes_covariance, rough, rough_cases
from dense_profiles import BASIS, rows_at
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator

from xfpca.model.evidence import evidence_and_squares, summarise
from xfpca.model.fine import Texture
from xfpca.posterior import fine_structure
from xfpca.posterior.fine_structure import Bridges, SmoothPart
from xfpca.stats.block import Block

GRID = np.linspace(0, 1, 9)


def everywhere(block, levels):
    n = len(block)
    return Block(np.tile(levels, n), np.zeros(n * len(levels)), np.full(n, len(levels)), block.time)


def bridge_groups(block, model, wanted):
    """Without the parts that adapt to a profile: spikes, layers and local roughness."""
    texture, design = (
        Texture(model.fine.length, model.fine.log_variance, model.log_noise, span=1e9),
        BASIS.design(block),
    )
    posterior = evidence_and_squares(summarise(design, np.exp(-design.curve(model.log_noise)), model), model)[
        0
    ].posterior()
    with patch.multiple(fine_structure, SPIKE=1e30, LAYER=1e30, _local_mean=lambda values, follows: 1.0):
        return Bridges(block, model, texture, posterior).at(SmoothPart.at_points(wanted, model, texture, posterior))


def assert_kriging(block, model, wanted):
    level, owner, n = np.r_[block.level, wanted.level], np.r_[block.owner, wanted.owner], len(block.level)
    C = fine_covariance(level, owner, model.fine) + modes_covariance(level, owner, model)
    mean, noise = mean_at(level, block.time[owner], model), np.exp(rows_at(block.level) @ model.log_noise)
    gain = np.linalg.solve(C[:n, :n] + np.diag(noise), C[:n, n:]).T
    found = bridge_groups(block, model, wanted)
    assert_allclose(found.estimate, mean[n:] + gain @ (block.value - mean[:n]), atol=1e-7)
    assert_allclose(found.of_points + found.between, np.diag(C[n:, n:] - gain @ C[:n, n:]), atol=1e-7)


@given(rough_cases)
def test_between_and_beyond_the_points(case):
    assert_kriging(*case, everywhere(case[0], GRID))


@given(rough_cases)
def test_at_the_points(case):
    assert_kriging(*case, case[0])


def test_tied_levels_and_both_ends_of_the_domain():
    block, model = rough(1)
    assert_kriging(replace(block, level=np.round(4 * block.level) / 4), model, everywhere(block, GRID))


@pytest.mark.parametrize("points", [0, 1])
def test_profiles_of_no_point_or_one(points):
    block, model = rough(2, points=(points, points + 1))
    assert_kriging(block, model, everywhere(block, GRID))


def test_without_noise_the_corrections_lead_to_a_line_and_to_pchip():
    block, model = rough(3, points=(6, 9))
    block, model = block.rows(slice(0, 1)), replace(model, log_noise=np.full(BASIS.size, -20.0))
    levels = np.linspace(block.level[1], block.level[-2], 40)  # scipy has another rule for the slopes at the ends
    found = bridge_groups(block, model, everywhere(block, levels))
    line = found.estimate + found.corrections[0]
    assert_allclose(line, np.interp(levels, block.level, block.value), atol=1e-5)
    assert_allclose(line + found.corrections[1], PchipInterpolator(block.level, block.value)(levels), atol=1e-5)
