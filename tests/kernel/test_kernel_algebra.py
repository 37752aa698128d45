import numpy as np
import pytest
from kernel_equations import dense_losses, draw, split, true_modes
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from xfpca.kernel.estimators import estimator_named
from xfpca.kernel.spectrum import Projection, likeliest_noise, noise_table, spectrum_of
from xfpca.stats.design import band_of, band_of_product, band_times, sandwich, unband
from xfpca.stats.splines import Basis

BASIS = Basis(np.array([0.0, 0.1, 0.15, 0.5, 0.8, 1.0]))
BLOCK = draw(15, (0, 6))
ROWS = [BASIS.at(levels) for levels, _ in split(BLOCK)]


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def test_a_design_acts_as_its_dense_rows():
    design, ys, c = BASIS.design(BLOCK), [y for _, y in split(BLOCK)], normal(len(BLOCK), BASIS.size)
    assert_allclose(design.cross(BLOCK.value), [b.T @ y for b, y in zip(ROWS, ys, strict=True)], atol=1e-12)
    assert_allclose(design.total(BLOCK.value), np.vstack(ROWS).T @ BLOCK.value)
    assert_allclose(unband(design.band(BLOCK.value)), [b.T * y @ b for b, y in zip(ROWS, ys, strict=True)], atol=1e-12)
    assert_allclose(design.curves(c), np.concatenate([b @ own for b, own in zip(ROWS, c, strict=True)]))
    assert_allclose(design.curve(c[0]), np.vstack(ROWS) @ c[0])
    matrices = c[:, :, None] * c[:, None, :]
    assert_allclose(design.quadratic_forms(band_of(matrices)), design.curves(c) ** 2, atol=1e-12)


def test_bands_act_as_their_dense_matrices():
    full = normal(3, 8, 8) + normal(3, 8, 8).swapaxes(1, 2)
    banded, columns = np.triu(np.tril(full, 3), -3), normal(8, 2)
    bands, middles = band_of(full), full[:, :2, :2]
    assert_allclose(unband(bands), banded)
    assert_allclose(band_times(bands, columns), banded @ columns)
    assert_allclose(sandwich(bands, columns), columns.T @ banded @ columns)
    assert_allclose(band_of_product(columns, middles), band_of(columns @ middles @ columns.T))


def test_the_basis_integrates_and_converts_exactly():
    t = np.linspace(0, 1, 4001)
    values, c, finer = BASIS.at(t), normal(BASIS.size, 2), Basis.uniform(20)
    assert_allclose(BASIS.gram, np.trapezoid(values[:, :, None] * values[:, None, :], t, axis=0), atol=1e-6)
    assert_allclose(finer.at(t) @ finer.convert(BASIS, c), values @ c, atol=1e-9)


def test_losses_are_those_of_the_dense_covariance():
    fs, ys = [b @ normal(BASIS.size, 3) for b in ROWS], [y for _, y in split(BLOCK)]
    noises = np.linspace(0.1, 1.0, len(BLOCK))
    cross = np.array([f.T @ y for f, y in zip(fs, ys, strict=True)])
    seen = Projection(np.array([f.T @ f for f in fs]), cross, np.array([y @ y for y in ys]), BLOCK.row_size)
    for k in (1, 2, 3):
        dense = [dense_losses(f[:, :k], noise, y) for f, noise, y in zip(fs, noises, ys, strict=True)]
        assert_allclose(seen.losses(noises)[:, k - 1], [each["kl"] for each in dense], atol=1e-10)
        assert_allclose(seen.first(k).misfit(noises), [each["prediction"] for each in dense], atol=1e-10)


@pytest.mark.parametrize("noise", [0.01, 0.07, 0.3, 1.0])
def test_the_likeliest_noise_is_that_of_a_scalar_optimiser(noise):
    block, basis, t = draw(60, noise=noise), Basis.uniform(12), np.linspace(0, 1, 99)
    loadings = np.linalg.lstsq(basis.at(t), true_modes(t) * np.sqrt([1.0, 0.4]))[0]
    profiles = [(basis.at(levels) @ loadings, y) for levels, y in split(block)]

    def loss(log_noise, k):
        return sum(dense_losses(f[:, :k], np.exp(log_noise), y)["kl"] for f, y in profiles)

    best = [minimize_scalar(loss, bounds=(-12, 1), args=(k,), method="bounded").x for k in (1, 2)]
    assert_allclose(likeliest_noise(noise_table(block, basis, loadings)), np.exp(best), rtol=0.005)


def test_the_spectrum_is_that_of_the_surface_on_a_fine_grid():
    pairs, t = estimator_named("pairs", 0.1), (np.arange(400) + 0.5) / 400
    moments = pairs.moments(draw(300))
    spectrum = spectrum_of(pairs, moments)
    values, vectors = np.linalg.eigh(pairs.surface(moments, t) / len(t))
    assert_allclose(spectrum.values[:2], values[:-3:-1], rtol=1e-3)
    overlap = (spectrum.basis.at(t) @ spectrum.functions[:, :2]).T @ vectors[:, :-3:-1] / np.sqrt(len(t))
    assert_allclose(np.abs(overlap), np.eye(2), atol=2e-3)
