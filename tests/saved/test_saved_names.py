"""Names that only some fits need stay free for the user in the others."""

import numpy as np
import pytest

import xfpca

QUICK = {"method": "merged", "bandwidth": 4.0, "band": 2.0, "n_modes": 2, "grid": 5, "correlation": "none"}
NAMES = ["cycle", "variable", "units", "draw", "lower", "values", "part", "distance", "length_scale", "model_latitude"]


def test_labels_keep_their_names():
    ds = xfpca.simulate(30, truth=False).assign_coords({name: ("profile", np.arange(30.0)) for name in NAMES})
    fit = ds.fpca.fit("counts", **QUICK)
    for result in (fit, fit.fpca.reconstruct(), fit.fpca.transform(ds)):
        assert set(NAMES) <= set(result.coords)
    assert fit.fpca.summary() == ds.drop_vars(NAMES).fpca.fit("counts", **QUICK).fpca.summary()


@pytest.mark.parametrize("name", ["cycle", "variable", "lower", "length_scale"])
def test_so_does_a_level(name):
    fit = xfpca.simulate(30, truth=False).rename(altitude=name).fpca.fit("counts", level=name, **QUICK)
    assert fit.fpca.reconstruct().estimate.dims == ("profile", name)


def test_a_level_whose_name_this_fit_needs():
    ds = xfpca.simulate(30, truth=False).rename(altitude="cycle")
    with pytest.raises(xfpca.LayoutError, match="need the name 'cycle'"):
        ds.fpca.fit("counts", level="cycle", cycles=["5D"], **QUICK)
