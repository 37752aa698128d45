"""Classic files, against xarray's own backend."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.readers import classic


def write(path, kind="NETCDF3_CLASSIC", records=3, along_records=("i2", "S1", "f8"), title="Température\0"):
    types = ("i1", "S1", "i2", "i4", "f4", "f8", *(("u1", "u2", "u4", "i8", "u8") if "DATA" in kind else ()))
    with netCDF4.Dataset(path, "w", format=kind) as nc:
        nc.setncatts({"title": title, "empty": "", "range": np.array([1, 2], "i2"), "one": np.float32(0.1)})
        for dim, size in {"record": None, "row": 5, "level": 3}.items():
            nc.createDimension(dim, size)
        nc.createVariable("scalar", "f8")[...] = 2.5
        for dim, size, dtypes in ("row", 5, types), ("record", records, along_records):
            for dtype in dtypes:
                variable = nc.createVariable(f"{dim}_{dtype}", dtype, (dim, "level"), fill_value=np.array(7, dtype))
                variable.units = "m"
                variable[:size] = np.arange(3 * size).reshape(size, 3).astype(dtype)
    return path


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(("records", "along_records"), [(3, ("i2", "S1", "f8")), (4, ("i2",)), (0, ("f4",))])
def test_a_file_is_as_xarray_gives_it(tmp_path, kind, records, along_records):
    path = write(tmp_path / "a.nc", kind, records, along_records)
    ours = classic.stored(path)
    with xr.backends.NetCDF4DataStore.open(str(path)) as store:
        assert repr(ours.attrs) == repr(dict(store.get_attrs()))
        assert ours.encoding == store.get_encoding() | {"source": str(path)}
        assert list(ours.variables) == list(store.get_variables())
        for name, theirs in store.get_variables().items():
            variable = ours.variables[name]
            assert (repr(variable.attrs), variable.encoding) == (repr(theirs.attrs), theirs.encoding)
            for key in [..., *[np.s_[1:, ::-2], np.s_[:, 1], np.s_[:, [2, 0]]] * bool(theirs.ndim and theirs.size)]:
                np.testing.assert_array_equal(variable[key].values, theirs[key].values, strict=True)


def test_a_streamed_file_has_as_many_records_as_it_holds(tmp_path):
    path = write(tmp_path / "a.nc")
    path.write_bytes(b"CDF\x01" + b"\xff" * 4 + path.read_bytes()[8:])
    assert classic.stored(path).variables["record_f8"].values.ravel().tolist() == list(range(9))


def test_a_file_that_was_replaced_is_not_read_at_its_old_offsets(tmp_path):
    variable = classic.stored(write(tmp_path / "a.nc")).variables["row_f4"]
    write(tmp_path / "a.nc", title="Another, and a longer one")
    with pytest.raises(xfpca.FileError, match="changed since it was opened"):
        variable.load()
