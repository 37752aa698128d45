"""Map the temperature of two seas that an isthmus parts, and cut a section across both.

Writes the fit to coasts.nc, and the map and the section to coasts.png.
"""

from pathlib import Path

import floats
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfpca

# The corners of boxes of deep water, as (south, west) and (north, east).
PACIFIC = [[(4, -88), (7.8, -84)], [(4, -84), (6.8, -78.3)], [(7.8, -88), (9.2, -86)]]
CARIBBEAN = [[(10.3, -82.5), (12, -76.5)], [(12, -80), (14, -75)]]


def simulated(count: int = 60) -> xr.Dataset:
    """So many dives in each box. The thermocline is shallow in the Pacific, and deep in the Caribbean."""
    random = np.random.default_rng(0)
    north, east = np.vstack([random.uniform(*box, (count, 2)) for box in PACIFIC + CARIBBEAN]).T[:, :, None]
    is_caribbean = np.arange(len(north))[:, None] >= count * len(PACIFIC)
    thermocline = np.where(is_caribbean, 330, 190) * (1 + 0.15 * np.sin(0.9 * east + north) * np.cos(0.7 * north))
    pressure = 1000 * np.sort(random.uniform(0, 1, (len(north), 20))) ** 2
    pressure[:, 0] = 0
    temperature = 4 + 24 * np.exp(-np.logaddexp(0, (pressure - 30) / 10) * 10 / thermocline)
    temperature += random.normal(0, 0.05, pressure.shape)
    dims = ("profile", "point")
    coords = {"latitude": ("profile", north[:, 0]), "longitude": ("profile", east[:, 0])}
    return xr.Dataset(
        {"TEMP": (dims, temperature, {"long_name": "temperature", "units": "degC"})},
        coords | {"PRES": (dims, pressure, {"long_name": "pressure", "units": "dbar"})},
    )


def main(files: list[Path], variable: str, level: float, track: list[float] | None, relief: Path | None) -> None:
    with xfpca.open_profiles(files) if files else simulated() as dives:
        good = floats.good_readings(dives, variable)
        fit = dives.fpca.fit(variable, space=True, sea_floor=relief or True, scale="sqrt", **good).compute()
    print(fit.fpca.summary())
    fit.to_netcdf("coasts.nc")

    if track is None:
        north, east = fit.model_latitude.values, fit.model_longitude.values
        track = [axis[k] for k in (np.nanargmin(north), np.nanargmax(north)) for axis in (north, east)]
    figure = plt.figure(figsize=(10.5, 7.2), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(4, 3))
    fit.fpca.plot.map(level=level, ax=above.subplots(1, 2))
    fit.fpca.plot.track(track[::2], track[1::2], ax=below.subplots(1, 2))
    floats.save(figure, "coasts", files)


if __name__ == "__main__":
    parser = floats.command_line(__doc__, variable="TEMP")
    parser.add_argument("--level", type=float, default=200, help="the level to map, in the files' units (default 200)")
    parser.add_argument(
        "--track",
        type=float,
        nargs=4,
        metavar=("LAT", "LON", "LAT", "LON"),
        help="the ends of the section; by default, the southernmost and the northernmost profile",
    )
    parser.add_argument("--relief", type=Path, help="a file of elevations or depths; by default, the packaged relief")
    main(**vars(parser.parse_args()))
