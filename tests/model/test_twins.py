"""Which profiles count as copies of each other."""

import numpy as np
import pytest

from xfpca.model.flaws import twins


@pytest.mark.parametrize(("minutes", "copies"), [(1, 30), (12, 0)])
def test_a_descent_minutes_after_an_ascent_is_no_copy(minutes, copies):
    random = np.random.default_rng(0)
    means = np.repeat(random.standard_normal((30, 2)), 2, axis=0) + 0.01 * random.standard_normal((60, 2))
    prints = np.column_stack([np.full(60, 40.0), np.full(60, 0.5), means])
    days = np.repeat(10.0 * np.arange(30), 2) + np.tile([0, minutes / 1440], 30)
    assert len(twins(prints, days, np.zeros(60, np.int64))) == copies
