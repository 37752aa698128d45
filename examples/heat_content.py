"""Give the heat content of the upper ocean under a float, with its error, for each dive.

The levels must be pressures in dbar, and the temperatures in degrees Celsius.
Writes the heat contents to heat_content.nc, and those of the first float to heat_content.png.
"""

from pathlib import Path

import floats
import matplotlib.pyplot as plt
from matplotlib.dates import ConciseDateFormatter

import xfpca

# A dbar is the weight of 1e4 / 9.81 kg of water on a square metre, and a kg takes 3,992 J for each degree.
GJ_PER_DEGREE_DBAR = 1e4 / 9.81 * 3992 / 1e9


def main(files: list[Path], temperature: str, bottom: float) -> None:
    with xfpca.open_profiles(files) if files else floats.simulated(80, error=0.3, points=(3, 12)) as dives:
        # The domain starts at 0, so that the integral can start at the surface.
        fit = dives.fpca.fit(temperature, scale="sqrt", domain=(0, bottom), **floats.good_readings(dives, temperature))
        in_layer = dives[fit.attrs["level"]] <= bottom
        heat = fit.fpca.integrate((0, bottom), dives, where=in_layer).compute() * GJ_PER_DEGREE_DBAR
    heat.estimate.attrs = {"long_name": "heat content above 0 degC", "units": "GJ m-2"}
    heat.standard_error.attrs = {"long_name": "standard error of the heat content", "units": "GJ m-2"}
    heat.to_netcdf("heat_content.nc")
    print(f"The median dive has {heat.estimate.median():.2f} GJ/m2.")
    print(f"The median standard error is {heat.standard_error.median():.2g} GJ/m2.")

    heat = floats.first_platform(heat).sortby("time")
    figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
    ax.plot(heat.time, heat.estimate, color="0.8", lw=1)
    margin = 1.96 * heat.standard_error
    ax.errorbar(heat.time.values, heat.estimate, margin, fmt="o", ms=3, label="a dive, with 95% interval")
    ax.set_ylabel(f"Heat content from 0 to {bottom:g} dbar (GJ/m²)")
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.legend(frameon=False)
    floats.save(figure, "heat_content", files)


if __name__ == "__main__":
    parser = floats.command_line(__doc__, temperature="TEMP")
    parser.add_argument("--bottom", type=float, default=700, help="of the layer, in dbar (default 700)")
    main(**vars(parser.parse_args()))
