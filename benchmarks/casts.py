"""The time to open many files of one simulated cast each, beside pandas's for the same tables.

python benchmarks/casts.py [FILES] [ROWS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import xfpca

NAMES = ["prDM", "t090C", "sal00", "c0S/m", "sbeox0V", "flECO", "par", "sigma"]
HEADERS = {
    "Sea-Bird": "* Sea-Bird SBE 9 Data File:\n# start_time = {time}\n"
    + "".join(f"# name {k} = {name}: {name} [1]\n" for k, name in enumerate(NAMES))
    + "# a line on the sensors\n" * 300
    + "*END*\n",
    "CSV": "Cast time (UTC): {time}\n" + ",".join(["pressure", *NAMES[1:]]) + "\n",
}


def seconds(kind: str, files: int, rows: int) -> dict[str, float]:
    random, separator = np.random.default_rng(0), "," if kind == "CSV" else " "
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k:04d}.txt") for k in range(files)]
        for path, launch in zip(paths, pd.date_range("2020-01-01", periods=files, freq="7h"), strict=True):
            table = np.column_stack([np.arange(rows), 10 + random.standard_normal((rows, len(NAMES) - 1))])
            np.savetxt(path, table, "%10.4f", separator, header=HEADERS[kind].format(time=launch).strip(), comments="")
        start = time.perf_counter()
        for path in paths:
            pd.read_csv(path, sep=separator, skipinitialspace=True, skiprows=HEADERS[kind].count("\n"), header=None)
        middle = time.perf_counter()
        xfpca.open_profiles(paths)
        ours, theirs = time.perf_counter() - middle, middle - start
    return {"ours, s": ours, "pandas, s": theirs, "ratio": ours / theirs}


if __name__ == "__main__":
    files, rows = map(int, [*sys.argv[1:], *["1000", "500"][len(sys.argv) - 1 :]])
    print(pd.DataFrame({kind: seconds(kind, files, rows) for kind in HEADERS}).T.round(1).to_string())
