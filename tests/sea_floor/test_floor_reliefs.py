"""The packaged relief and those of users: what is read of them, and the distances by water."""

from functools import cache

import dask.array
import numpy as np
import pytest
import xarray as xr
from coast_samples import DEEP, LAKE, LAND, SHELF, detour, floor_around, gridded, relief

from xfpca import ArgumentError, DataError, FileError
from xfpca.sea_floor import reading
from xfpca.sea_floor.reading import PACKAGED, relief_around

SHUT = {"Panama": [(9.8, -79.8), (8.3, -79.3)], "Suez": [(31.6, 32.4), (29.1, 32.8)], "Kra": [(10, 98), (10, 99.7)]}
OPEN = {
    "Gibraltar": [(35.9, -6.5), (36.0, -4.6)],
    "Bab el Mandeb": [(13.6, 42.8), (12.0, 43.9)],
    "Hormuz": [(26.3, 55.6), (26.1, 56.9)],
}
PLACES = np.array([DEEP, SHELF, LAND, LAKE, (3, 8), (1, 1)])
DEPTHS = [1000, 60, 0, 500, 1000, 1000]


@cache
def globe():
    return floor_around(True, np.random.default_rng(0).uniform([-70, -180], [70, 180], (400, 2)))


def regional(ends):
    return floor_around(True, np.mean(ends, axis=0) + np.array([[-6, -6], [6, 6]]))


def test_the_packaged_relief_is_small_and_credited():
    assert PACKAGED.stat().st_size < 3e6
    with xr.open_dataset(PACKAGED) as ds:
        assert "ETOPO5" in ds.attrs["source"]


def test_the_packaged_depths():
    bangalore, qattara, bengal, caspian = globe().relief.depth_at(
        np.array([(13, 77.6), (29.7, 27), (10, 87), (38, 51)])
    )
    assert bangalore == qattara == caspian == 0
    assert 3300 < bengal < 3700


@pytest.mark.parametrize("name", SHUT)
def test_an_isthmus_is_shut(name):
    assert detour(regional(SHUT[name]), *SHUT[name]) > 4
    assert detour(globe(), *SHUT[name]) > 4


@pytest.mark.parametrize("name", OPEN)
def test_a_strait_is_open(name):
    assert detour(regional(OPEN[name]), *OPEN[name]) < 1.6
    assert detour(globe(), *OPEN[name]) < 1.6


def test_the_open_ocean_keeps_its_chords_all_round_the_globe():
    ratios = [detour(globe(), (-58, east), (-58, east + 5)) for east in range(0, 360, 5)]
    assert np.median(ratios) < 1.05
    assert max(ratios) < 1.35  # at Cape Horn


FORMS = {
    "depths": lambda z: -z,
    "up": lambda z: z.assign_attrs(positive="up"),
    "down": lambda z: (-z).assign_attrs(positive="down"),
    "km": lambda z: (z / 1000).assign_attrs(units="km"),
    "descending": lambda z: z[::-1, ::-1],
    "swapped": lambda z: z.T,
    "NaN land": lambda z: -z.where(z < 0),
    "GMT": lambda z: z.rename(lat="y", lon="x").astype(np.int16),
    "one time": lambda z: z.expand_dims(time=1),
    "Dataset": lambda z: xr.Dataset({"source_id": z * 0 + 7, "elevation": z}),
    "masked": lambda z: xr.Dataset({"h": abs(z), "mask_rho": (z < 0).astype(int)}),
    "lazy": lambda z: z.chunk(30),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_depths(form):
    np.testing.assert_allclose(relief_around(FORMS[form](relief()), PLACES).depth_at(PLACES), DEPTHS)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_paths(tmp_path):
    relief().to_netcdf(tmp_path / "relief.nc")
    np.testing.assert_allclose(relief_around(tmp_path / "relief.nc", PLACES).depth_at(PLACES), DEPTHS)
    pytest.importorskip("zarr")
    relief().to_zarr(tmp_path / "relief.zarr")
    np.testing.assert_allclose(relief_around(str(tmp_path / "relief.zarr"), PLACES).depth_at(PLACES), DEPTHS)


@pytest.mark.parametrize("start", [0, -180])
@pytest.mark.parametrize("middle", [0, 180])
@pytest.mark.parametrize("extent", ["regional", "global", "closed"])
def test_either_convention_across_either_seam(start, middle, extent):
    east = np.arange(start, start + 360 + (extent == "closed"), 1.0)
    east = east[np.cos(np.radians(east - middle)) > 0.9] if extent == "regional" else east
    given = gridded(np.arange(-10, 10.0), east, lambda _, east: -1000 - (east - middle + 180) % 360)
    places = np.array([(0, middle - 3), (0, (middle + 183) % 360 - 180)])
    floor = floor_around(given, places)
    np.testing.assert_allclose(floor.relief.depth_at(places), [1177, 1183])
    assert detour(floor, *places) < 1.01


def test_little_of_a_lazy_globe_at_15_seconds_is_computed():
    computed = []

    def chunk(block_id=None):
        computed.append(block_id)
        return np.full((1200, 1200), -3000, np.int16)

    values = dask.array.map_blocks(chunk, chunks=((1200,) * 36, (1200,) * 72), meta=np.zeros((0, 0), np.int16))
    coords = {"lat": (np.arange(43200) + 0.5) / 240 - 90, "lon": (np.arange(86400) + 0.5) / 240 - 180}
    places = np.array([(10, 179), (11, -179)])
    found = relief_around(xr.DataArray(values, coords, ("lat", "lon")), places)
    assert found.depth_at(places).tolist() == [3000, 3000]
    np.testing.assert_allclose(found.cell, 1 / 240)
    assert len(computed) <= 8


@pytest.mark.parametrize("most_cells", [4000, 1000, 150])
@pytest.mark.parametrize("column", [48, 49, 50])
def test_a_wall_of_one_cell_stays_shut_when_coarsened(monkeypatch, most_cells, column):
    monkeypatch.setattr(reading, "MOST_CELLS", most_cells)
    given = xr.full_like(relief(), -1000)
    given[:, column] = 1
    floor = floor_around(given, PLACES)
    assert floor.relief.steps.size < 1.2 * most_cells
    assert detour(floor, (3, 2), (3, 8)) == np.inf


def test_a_curvilinear_grid():
    j, i = np.mgrid[-6:6:0.1, -6:6:0.1]
    north, east, dims = 40 + 0.8 * j + 0.6 * i, 180 + 0.8 * i - 0.6 * j, ("eta_rho", "xi_rho")
    model = {
        "h": 500 + 50 * j,
        "mask_rho": 1.0 * (abs(i) > 0.12),
        "lat_rho": north,
        "lon_rho": (east + 180) % 360 - 180,
    }
    model = xr.Dataset({name: (dims, values) for name, values in model.items()})
    places = np.column_stack([north[[20, 100, 20], [30, 30, 90]], east[[20, 100, 20], [30, 30, 90]]])
    floor = floor_around(model, places)
    np.testing.assert_allclose(floor.relief.depth_at(places), [300, 700, 300], atol=6)
    assert detour(floor, *places[:2]) < 1.1
    assert detour(floor, *places[::2]) == np.inf
    with pytest.raises(DataError, match="does not cover 1 of"):
        relief_around(model, np.array([*places, (47.5, 187.5)]))


def test_a_mercator_axis():
    north = np.degrees(np.arctan(np.sinh(np.linspace(0, 2, 300))))
    places = np.array([(5, 3), (40, 3), (70, 3)])
    found = relief_around(gridded(north, np.arange(0, 10, 0.4), lambda north, _: -100 - 10 * north), places)
    np.testing.assert_allclose(found.depth_at(places), [150, 500, 800], atol=4)


def test_a_polar_cap():
    cap = gridded(np.arange(70, 90.1, 0.25), np.arange(0, 360.0), lambda north, _: np.where(north > 75, -3000, 10))
    floor = floor_around(cap, [(80, east) for east in range(0, 360, 30)])
    assert floor.relief.depth_at(np.array([(90, 0), (72, 359.9)])).tolist() == [3000, 0]
    assert max(detour(floor, (north, east), (north, east + 180)) for north in (80, 89) for east in (0, 90)) < 1.1


def test_a_peninsula_lengthens_the_way_but_not_at_its_tip():
    floor = floor_around(relief(gap=(0, 2)), PLACES)
    assert 4 < detour(floor, (7, 4.5), (7, 5.5)) < 15
    assert detour(floor, (0.8, 4.5), (0.8, 5.5)) < 1.3
    assert detour(floor, (7, 2), (7, 3)) < 1.2


@pytest.mark.parametrize("outside", [[(3, 2), (3, 12)], [(50, 100), (51, 101)]])
def test_a_relief_that_is_too_small_is_refused_with_both_extents(outside):
    theirs = f"longitudes {outside[0][1]} to {outside[1][1]}"
    with pytest.raises(DataError, match=f"latitudes 0.05 to 13.95 and longitudes 0.05 to 9.95, and they.*{theirs}"):
        relief_around(relief(), np.array(outside, float))


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (np.zeros((3, 3)), ArgumentError, "True, a DataArray or a path"),
        ("absent.nc", FileError, "no such file"),
        (__file__, FileError, "neither NetCDF nor Zarr"),
        (relief().drop_vars("lat"), DataError, "a latitude and a longitude"),
        (relief().assign_attrs(units="degC"), DataError, "no length"),
        (xr.Dataset({"a": relief(), "b": relief()}), DataError, "Pass one"),
        (relief().assign_coords(lat=relief().lat * 1e5), DataError, "degrees"),
        (relief().assign_coords(lon=relief().lon.where(relief().lon > 1)), DataError, "missing"),
    ],
)
def test_bad_reliefs(given, error, words):
    with pytest.raises(error, match=words):
        relief_around(given, PLACES)
