"""Map the temperature of an ocean basin, with its error, from the scattered dives of floats.

Writes the fit to ocean_map.nc, and the map to ocean_map.png.
"""

from pathlib import Path

import floats
import matplotlib.pyplot as plt

import xfpca


def main(files: list[Path], variable: str, level: float, time: str | None, scale: str) -> None:
    if files:
        dives = xfpca.open_profiles(files)
    else:
        dives = floats.simulated(400, n_series=50, length_scale=300, timescale=30, drift=25)
    with dives:
        fit = dives.fpca.fit(variable, space=True, scale=scale, **floats.good_readings(dives, variable)).compute()
    print(fit.fpca.summary())
    fit.to_netcdf("ocean_map.nc")

    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    fit.fpca.plot.map(level=level, time=time, ax=axes)
    floats.save(figure, "ocean_map", files)


if __name__ == "__main__":
    parser = floats.command_line(__doc__, variable="TEMP")
    parser.add_argument("--level", type=float, default=200, help="the level to map, in the files' units (default 200)")
    parser.add_argument("--time", help="such as 2020-07-03; by default, the time with the most profiles near it")
    parser.add_argument("--scale", default="sqrt", help="of the vertical axis: sqrt (the default), log or linear")
    main(**vars(parser.parse_args()))
