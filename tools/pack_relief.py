"""Make the packaged relief from NOAA's ETOPO5: python tools/pack_relief.py ETOPO5.nc

The input has elevations in metres on (latitude, longitude), at five minutes of arc. The output keeps that grid, and
with it every isthmus and strait. It fits in under 3 MB because the land is flat, and each depth is one byte.
"""

import sys

import numpy as np
import xarray as xr
from scipy import ndimage

from xfpca.sea_floor.mesh import POND
from xfpca.sea_floor.reading import PACKAGED, packed

CASPIAN = (42.0, 50.5)  # ETOPO5 has only the height of its surface, which would pass for a floor at 30 m
CHANNEL = 10.0  # m
SEA, LOST_MOUTH = 1000, 4  # cells: of the smallest sea, and between a sea and a fjord or lagoon that belongs to it
CREDIT = (
    "ETOPO5: Data Announcement 88-MGG-02, Digital relief of the Surface of the Earth. "
    "NOAA, National Geophysical Data Center, Boulder, Colorado, 1988. In the public domain."
)


def depths(elevation: xr.DataArray) -> np.ndarray:
    """Zero on land. Land and lakes that lie below sea level, such as the Qattara Depression, are land too."""
    depth = np.maximum(-elevation.values.astype(float), 0)
    body = ndimage.label(depth > 0)[0]
    caspian = elevation.copy(data=body).sel(dict(zip(elevation.dims, CASPIAN, strict=True)), method="nearest").item()
    depth[body == caspian] = 0
    body = ndimage.label(depth > 0)[0]
    seas = (np.bincount(body.ravel()) >= SEA)[body] & (body > 0)
    distance, nearest = ndimage.distance_transform_edt(~seas, return_indices=True)
    depth = np.where(np.isin(body, np.unique(body[distance <= LOST_MOUTH])) & (body > 0), depth, 0)
    bays = [k for k, size in enumerate(np.bincount(body[depth > 0])) if POND <= size < SEA]
    for row, column in ndimage.minimum_position(distance, body, bays):  # a channel to the sea, in two straight legs
        (top, bottom), (left, right) = sorted((row, nearest[0, row, column])), sorted((column, nearest[1, row, column]))
        for leg in (depth[top : bottom + 1, column], depth[nearest[0, row, column], left : right + 1]):
            leg[leg == 0] = CHANNEL
    return depth


def main(path: str) -> None:
    (elevation,) = xr.load_dataset(path).data_vars.values()
    north, east = (elevation[dim].values for dim in elevation.dims)
    coords = {
        "lat": ("lat", np.round(north * 12) / 12, {"units": "degrees_north"}),
        "lon": ("lon", np.round(east * 12) / 12, {"units": "degrees_east"}),
    }
    attrs = {"positive": "down", "comment": "The depth in metres is the square of this code, over 3. Zero is land."}
    relief = xr.Dataset({"code": (("lat", "lon"), packed(depths(elevation)), attrs)}, coords, {"source": CREDIT})
    relief.to_netcdf(PACKAGED, encoding={"code": {"zlib": True, "complevel": 9, "chunksizes": (361, 360)}})
    print(f"{PACKAGED.name}: {PACKAGED.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
