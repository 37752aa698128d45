"""Give the depth of the mixed layer under a float: from all its readings, and with errors from a tenth of them.

Writes the first float's results to mixed_layer.nc and mixed_layer.png.
"""

from pathlib import Path

import floats
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.dates import ConciseDateFormatter

import xfpca

BOTTOM = 500  # dbar


def main(files: list[Path], temperature: str) -> None:
    with xfpca.open_profiles(files) if files else floats.simulated(60, points=200) as dives:
        good = floats.good_readings(dives, temperature)
        measured = dives.fpca.derive("mixed_layer_depth", temperature, **good)

        readings = dives[temperature]
        few = readings.copy(data=np.random.default_rng(0).random(readings.shape) < 0.1)
        fit = dives.fpca.fit(temperature, where=few, scale="sqrt", domain=(0, BOTTOM), **good)
        layer = fit.fpca.derive("mixed_layer_depth", dives, where=few & (dives[fit.attrs["level"]] <= BOTTOM))
        layer["measured"] = ("profile", measured.values.ravel(), measured.attrs)
        layer = floats.first_platform(layer).compute()
    layer.to_netcdf("mixed_layer.nc")

    figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
    time = layer.time.values
    axes.vlines(time, layer.lower, layer.upper, lw=1, alpha=0.5)
    axes.plot(time, layer.estimate, "o", ms=3, label="from a tenth of the readings, with a 95% interval")
    axes.plot(time, layer.measured, "kx", ms=4, label="from all the readings")
    axes.set(ylabel=f"Base of the mixed layer ({measured.units})", ylim=(1.2 * layer.upper.max(), 0))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.legend(frameon=False, loc="lower left", ncols=2)
    floats.save(figure, "mixed_layer", files)


if __name__ == "__main__":
    main(**vars(floats.command_line(__doc__, temperature="TEMP").parse_args()))
