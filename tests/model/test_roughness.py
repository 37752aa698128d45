"""A profile's evidence, weakened by its region's roughness, joins a prior and leaves it again."""

import numpy as np
from numpy.testing import assert_allclose

from xfpca.model.evidence import Posterior, pack, packed_width, unpack
from xfpca.model.roughness import BANDS, cavity, is_single_reading, posterior_table


def test_measured_is_the_plain_update_and_cavity_undoes_it():
    random = np.random.default_rng(0)
    roots, rows, values = (random.standard_normal(shape) for shape in ((6, 3, 5), (6, 2, 3), (6, 2, 1)))
    prior, roughness = Posterior(random.standard_normal((6, 3)), roots @ roots.mT), random.normal(0, 1, (6, BANDS))
    freedom = np.tile(np.eye(BANDS)[1] + 3 * np.eye(BANDS)[5], (6, 1))
    table = np.hstack([pack((rows.mT @ values)[..., 0], rows.mT @ rows), freedom, freedom])
    noise = np.exp((roughness[:, 1] + 3 * roughness[:, 5]) / 4)[:, None, None] * np.eye(2)
    gain = prior.covariance @ rows.mT @ np.linalg.inv(rows @ prior.covariance @ rows.mT + noise)
    posteriors = posterior_table(prior, roughness, table)
    mean, covariance = unpack(posteriors[:, : packed_width(3)])
    assert_allclose(mean, prior.mean + (gain @ (values - rows @ prior.mean[..., None]))[..., 0], atol=1e-6)
    assert_allclose(covariance, prior.covariance - gain @ rows @ prior.covariance, atol=1e-6)
    assert_allclose(cavity(posteriors, table, 3).packed(), prior.packed(), atol=1e-9)


def test_a_single_reading_lies_between_two_bands_in_every_channel():
    seen = [[], [0], [3, 4], [3, 5], [0, BANDS + 6], [0, BANDS, BANDS + 6]]
    freedom = np.array([np.isin(np.arange(2 * BANDS), bands) for bands in seen], float)
    assert is_single_reading(np.hstack([freedom, freedom])).tolist() == [False, True, True, False, True, False]
