"""Check today's sounding against the launches before it: as measured, with a bias of 5 K, and with a spike.

The soundings are simulated. Writes daily_check.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import xfpca

POINTS = 30


def main() -> None:
    flights = xfpca.simulate(200, points=POINTS, burst=0, timescale=10, truth=False)
    air = 15 - 6.5 * flights.altitude.clip(max=11) + flights.counts / 40
    ds = flights.drop_vars("counts").assign(temperature=air.assign_attrs(units="degC"))
    fit = ds.isel(profile=slice(-1), obs=slice(-POINTS)).fpca.fit("temperature", domain=(0, 35))
    today = ds.isel(profile=[-1], obs=slice(-POINTS, None))

    faults = {"As measured": 0, "A bias of 5 K": 5, "A spike of 3 K": 3 * (np.arange(POINTS) == 18)}
    figure, axes = plt.subplots(1, 3, figsize=(9, 4.2), sharex=True, sharey=True, layout="constrained")
    for ax, (title, fault) in zip(axes, faults.items(), strict=True):
        measured = today.temperature.copy(data=today.temperature.values + fault)
        checked = fit.fpca.check(today.assign(temperature=measured))
        departure, odd = measured - checked.expected, abs(checked.anomaly) >= 4
        ax.axvline(0, color="0.6")
        ax.plot(departure.where(~odd), today.altitude, "o", color="#0072B2", label="ordinary")
        ax.plot(departure.where(odd), today.altitude, "X", color="#D55E00", label="odd: |anomaly| of 4 or more")
        ax.set(title=f"{title}: p = {checked.outlier_pvalue.item():.1g}", xlabel="measured minus expected [K]")
    axes[0].set_ylabel("altitude [km]")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig("daily_check.png", dpi=90)
    print("Wrote daily_check.png.")


if __name__ == "__main__":
    main()
