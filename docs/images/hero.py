"""Draw the README's picture, hero.png, beside this script: a map of the Indian Ocean, with its error.

    python hero.py argo/*_prof.nc

The files are the international Argo programme's daily ones, from geo/indian_ocean/ at https://data-argo.ifremer.fr.
The picture in the repository is from 55 days in the first half of 2023.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import xfpca

WEST, EAST, SOUTH, NORTH = 30, 120, -40, 26
LEVEL, TIME = 150, "2023-03-15"


def main(files: list[str]) -> None:
    ds = xfpca.open_profiles(files, argo="best", region=(WEST, EAST, SOUTH, NORTH))
    fit = ds.fpca.fit("TEMP", scale="sqrt", domain=(5, 1000), space=True, sea_floor=True)
    print(fit.fpca.summary())

    figure, axes = plt.subplots(1, 2, figsize=(11, 3.7), layout="constrained")
    grid = {"latitude": np.arange(SOUTH, NORTH + 0.1, 0.5), "longitude": np.arange(WEST, EAST + 0.1, 0.5)}
    estimate, _ = fit.fpca.plot.map(level=LEVEL, time=TIME, **grid, ax=axes, cmap="RdYlBu_r")
    estimate.colorbar.set_label("temperature [°C]")
    axes[0].set_title(f"Temperature at {LEVEL} dbar on {TIME}")
    axes[1].set_title("Its standard error")

    path = Path(__file__).with_suffix(".png")
    figure.savefig(path, dpi=130)
    # A palette of 256 colours makes the file much smaller.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
