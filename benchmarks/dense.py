"""Dense, rough profiles: the error at held-out points against interpolation, and the time of a fit against a floor.

python benchmarks/dense.py [FOLDER]

The profiles are simulated. Given a FOLDER of Argo's *_prof.nc files, it also times their way from opening to a saved
fit, against reading their numbers.
"""

import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import PchipInterpolator

import xfpca

DOMAIN = (0.0, 35.0)
SHARES_HELD_OUT = (0.2, 0.7, 0.9)
ARGO_NUMBERS = ("PRES", "TEMP", "PRES_QC", "TEMP_QC", "JULD")


def flights(n: int) -> xr.Dataset:
    """With their levels rounded to 2,000 steps, so that one reconstruction holds every held-out point."""
    ds = xfpca.simulate(n, points=(400, 600), fine=20.0, fine_length=0.5, noise=3.0, truth=False)
    return ds.assign_coords(altitude=ds.altitude.copy(data=np.round(ds.altitude.values * 2000 / 35) * 35 / 2000))


def rms(misses: np.ndarray) -> float:
    return float(np.sqrt(np.mean(misses**2)))


def held_out(ds: xr.Dataset, share: float) -> dict[str, float]:
    """Points at random, but never a profile's ends, beyond which interpolation has no answer."""
    level, value, size = ds.altitude.values, ds.counts.values, ds.row_size.values
    owner, ends = np.repeat(np.arange(len(size)), size), np.cumsum(size)
    out = np.random.default_rng(0).random(len(level)) < share
    out[ends - 1] = out[ends - size] = False
    seen = ds.assign(counts=ds.counts.where(~out))
    fit = seen.fpca.fit("counts", domain=DOMAIN)

    linear, pchip = [], []
    for i in range(len(size)):
        kept, wanted = (owner == i) & ~out, level[(owner == i) & out]
        x, place = np.unique(level[kept], return_inverse=True)
        y = np.bincount(place, value[kept]) / np.bincount(place)
        linear.append(np.interp(wanted, x, y))
        pchip.append(PchipInterpolator(x, y)(wanted))

    levels, column = np.unique(level[out], return_inverse=True)
    found, modes = fit.fpca.reconstruct(seen, level=levels), fit.fpca.reconstruct(level=levels)
    own, true = (owner[out], column), value[out]
    misses = found.estimate.values[own] - true
    spread = np.sqrt(found.standard_error**2 + found.noise_variance).values[own]
    return {
        "over linear": rms(misses) / rms(np.concatenate(linear) - true),
        "over PCHIP": rms(misses) / rms(np.concatenate(pchip) - true),
        "over modes alone": rms(misses) / rms(modes.estimate.values[own] - true),
        "in 95% interval": float(np.mean(np.abs(misses) < 1.96 * spread)),
    }


def against(work: Callable[[], object], floor: Callable[[], object]) -> dict[str, float]:
    """The best of three rounds, in turn, so that a busy machine slows both."""
    seconds, least = np.min([[timeit.timeit(job, number=1) for job in (work, floor)] for _ in range(3)], axis=0)
    return {"seconds": seconds, "floor": least, "ratio": seconds / least}


def plain_eofs(ds: xr.Dataset) -> np.ndarray:
    """The floor of a fit: interpolate to 101 levels, and take the eigenvectors of the covariance."""
    grid, cuts = np.linspace(*DOMAIN, 101), np.cumsum(ds.row_size.values)[:-1]
    profiles = zip(np.split(ds.altitude.values, cuts), np.split(ds.counts.values, cuts), strict=True)
    return np.linalg.eigh(np.cov([np.interp(grid, *profile) for profile in profiles], rowvar=False))[1]


def read_numbers(paths: list[Path]) -> None:
    for path in paths:
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            for name in ARGO_NUMBERS:
                file[name][:]


def open_fit_save(paths: list[Path], output: Path) -> None:
    with xfpca.open_profiles(paths) as ds:
        ds.fpca.fit("TEMP", level="PRES", good_flags=(1, 2), scale="sqrt", domain=(0, 2000)).to_netcdf(output)


def archive(folder: Path) -> dict[str, float]:
    if not (paths := sorted(folder.glob("*_prof.nc"))):
        sys.exit(f"{folder} holds no *_prof.nc file.")
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "fit.nc"
        times = against(lambda: open_fit_save(paths, output), lambda: read_numbers(paths))
        with xr.open_dataset(output) as fit:
            profiles, points = fit.sizes["profile"], fit.attrs["points_used"]
        size = output.stat().st_size / profiles / 1000
    return {"files": len(paths), "profiles": profiles, "points": points, **times, "kB a profile": size}


def show(rows: dict[str, dict[str, float]]) -> None:
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    few, many = flights(200), flights(2000)
    show({f"{share:.0%} held out": held_out(few, share) for share in SHARES_HELD_OUT})
    show({"2,000 simulated": against(lambda: many.fpca.fit("counts", domain=DOMAIN), lambda: plain_eofs(many))})
    for name in sys.argv[1:]:
        show({name: archive(Path(name))})
