"""The cost of integrals and draws on simulated profiles, or how well a thinned Argo float gives a layer's mean.

python benchmarks/answers.py [ARGO_PROF_FILE]
"""

import sys
import timeit
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from worlds import inside

import xfpca

DEPTH = 700.0  # dbar
SEEDS = range(8)


def seconds(job: Callable[[], xr.Dataset | xr.DataArray]) -> float:
    return min(timeit.repeat(lambda: job().load(), number=1, repeat=3))


def ratios(fit: xr.Dataset, ds: xr.Dataset | None) -> dict[str, float]:
    base = seconds(lambda: fit.fpca.reconstruct(ds))
    return {
        "reconstruction, ms": 1000 * base,
        "integral over it": seconds(lambda: fit.fpca.integrate((5, 30), ds)) / base,
        "100 draws over it": seconds(lambda: fit.fpca.sample(100, ds)) / base,
    }


def costs() -> pd.DataFrame:
    records = {
        "sparse": xfpca.simulate(2000, truth=False),
        "dense": xfpca.simulate(500, points=300, fine=20.0, noise=3.0, truth=False),
    }
    rows = {}
    for name, ds in records.items():
        fit = ds.fpca.fit("counts", domain=(0, 35))
        rows |= {f"{name}, fitted": ratios(fit, None), f"{name}, with ds": ratios(fit, ds)}
    return pd.DataFrame(rows).T


def trapezoid(pressure: np.ndarray, temperature: np.ndarray) -> float:
    """The layer's mean, by straight lines between the points. The end values are held beyond them."""
    order = np.argsort(pressure)
    nodes = np.union1d([0, DEPTH], pressure[(pressure > 0) & (pressure < DEPTH)])
    return float(np.trapezoid(np.interp(nodes, pressure[order], temperature[order]), nodes) / DEPTH)


def thinned(ds: xr.Dataset, seed: int) -> dict[str, float]:
    """Every dive keeps 4 to 10 of its good points. Those whose good points span the layer are scored."""
    rng, pressure, temperature = np.random.default_rng(seed), ds.PRES.values, ds.TEMP.values
    good = np.isfinite(pressure + temperature) & (pressure >= 0)
    for flags in (ds.PRES_QC, ds.TEMP_QC):
        good &= np.isin(flags.values.astype("S1"), [b"1", b"2"])
    kept, scored = np.zeros_like(good), []
    for i, own in enumerate(good):
        kept[i, rng.permutation(np.flatnonzero(own))[: rng.integers(4, 11)]] = True
        if np.diff(np.r_[0, np.sort(pressure[i, own]), np.inf].clip(max=DEPTH)).max() <= 60:
            scored.append(i)
    truth, plain = (
        np.array([trapezoid(pressure[i, m[i]], temperature[i, m[i]]) for i in scored]) for m in (good, kept)
    )
    fit = ds.assign(TEMP=ds.TEMP.where(kept)).fpca.fit(
        "TEMP", level="PRES", good_flags=(1, 2), scale="sqrt", domain=(0, float(pressure[good].max()))
    )
    found = fit.fpca.integrate((0, DEPTH), mean=True)
    found = found.isel(profile=pd.Index(found.time.values).get_indexer_for(ds.JULD.values[scored]))
    return {
        "dives": len(scored),
        "inside": inside(found.estimate, found.standard_error, truth),
        "RMSE": np.sqrt(np.mean((found.estimate.values - truth) ** 2)),
        "RMS standard error": np.sqrt(np.mean(found.standard_error.values**2)),
        "trapezoid's RMSE": np.sqrt(np.mean((plain - truth) ** 2)),
    }


if __name__ == "__main__":
    if len(sys.argv) > 1:
        dives = xr.load_dataset(sys.argv[1])
        table = pd.DataFrame([thinned(dives, seed) for seed in SEEDS])
        print(pd.concat([table, table.mean().to_frame("mean").T]).round(3).to_string())
    else:
        print(costs().round(2).to_string())
