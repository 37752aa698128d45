"""A fit in space warns of profiles that drift far."""

import json
import warnings

import pytest
from space_samples import fitted, fleet

from xfpca import XfpcaWarning


def drifting(degrees):
    ds = fleet()
    return ds.assign_coords(longitude=(ds.longitude + degrees * ds.depth / 100).drop_attrs().variable)


def test_a_drift_as_large_as_the_eddies_is_warned_of_and_kept():
    with pytest.warns(XfpcaWarning, match="drift from their first position"):
        fit = fitted(drifting(3.0))
    assert "drift" in json.loads(fit.attrs["cautions"])[-1]
    assert "drift" in fit.fpca.summary()


@pytest.mark.parametrize(("degrees", "space"), [(0.02, True), (3.0, False)])
def test_a_drift_that_does_no_harm_is_passed_over(degrees, space):
    with warnings.catch_warnings():
        warnings.simplefilter("error", XfpcaWarning)
        assert "drift" not in fitted(drifting(degrees), space=space).attrs["cautions"]
