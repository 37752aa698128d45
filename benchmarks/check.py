"""How many faults ``check`` finds in a station's last 34 soundings, and how many clean ones it flags.

python benchmarks/check.py USM00072403-data-beg2016.txt.zip
"""

import sys

import numpy as np
import xarray as xr

import xfpca

LAST = 34


def with_faults(launch: xr.Dataset) -> xr.Dataset:
    """The same launch several times, each with one fault. New profiles do not inform each other."""
    t, p = launch.temperature.values, launch.pressure.values
    measured = np.flatnonzero(np.isfinite(t + p))
    spike = np.arange(len(t)) == measured[len(measured) // 2]
    faults = {"none": 0, "bias of 5 K": 5, "layer of 5 K": 5 * ((p > 300) & (p < 600)), "spike of 10 K": 10 * spike}
    values = (("fault", "z"), [t + fault for fault in faults.values()], launch.temperature.attrs)
    coords = {"pressure": ("z", p, launch.pressure.attrs), "time": ("fault", np.repeat(launch.time.values, 4))}
    return xr.Dataset({"temperature": values}, coords | {"name": ("fault", list(faults))})


def main(path: str) -> None:
    ds = xfpca.open_profiles(path)[["temperature", "row_size"]].load()
    starts, first = np.r_[0, np.cumsum(ds.row_size.values)], ds.sizes["profile"] - LAST
    fit = ds.isel(profile=slice(first), obs=slice(starts[first])).fpca.fit("temperature", scale="log")
    updated, found = fit.fpca.update(ds), {}
    for row in range(first, first + LAST):
        new = with_faults(ds.isel(profile=[row], obs=slice(starts[row], starts[row + 1])))
        fits = {
            "the launch before": updated.isel(profile=slice(row)),
            "a day before": updated.isel(profile=slice(row - 1)),
        }
        for name, own in (fits | {"never": fit}).items():
            found.setdefault(name, []).append(own.fpca.check(new).outlier_pvalue.values)
    print(f"Flagged, of {LAST}:", new["name"].values)
    for name, pvalues in found.items():
        print(f"Updated: {name}", *(f"p < {p}: {np.sum(np.array(pvalues) < p, axis=0)}" for p in (0.001, 0.01)))
    pvalues = updated.fpca.check(ds).outlier_pvalue.values
    print(f"All {len(pvalues)}, each against the others:", *(f"p < {p}: {np.sum(pvalues < p)}" for p in (0.001, 0.01)))


if __name__ == "__main__":
    main(sys.argv[1])
