"""Make the manual's pictures and its simulated tables: ``python -m benchmarks.manual``."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesdeg as bd
from bayesdeg.report.plots.canvas import legend, tidy
from benchmarks.examples import write_all

DOCS = Path(__file__).parents[1] / "docs"
DATA = DOCS / "data"
UNIT, KNOWN_UNTIL, THRESHOLD = "9", 0.06, 1.6


def two_panels():
    figure = Figure(figsize=(9.6, 3.7), layout="constrained")
    return figure, *map(tidy, figure.subplots(1, 2))


def save(figure, name):
    figure.savefig(DOCS / "images" / name, dpi=110, pil_kwargs={"optimize": True})


def cracks():
    """The specimen's later readings are hidden from the fit, then drawn over its forecast."""
    fleet = bd.load_alloy_a()
    hidden = (fleet.units[fleet.owner] == UNIT) & (fleet.time > KNOWN_UNTIL + 1e-9)
    model = bd.WienerModel(transform="box-cox", noise=True)
    fit = bd.fit(fleet.keep(~hidden), model, THRESHOLD, method="smc", seed=1)

    figure, left, right = two_panels()
    bd.plot_forecast(fit, UNIT, ax=left)
    left.plot(fleet.time[hidden], fleet.value[hidden], "k+", label="later readings, not fitted")
    legend(left, "center left")
    bd.plot_reliability(fit, ax=right).set_title("Life of a new specimen", fontsize="medium")
    save(figure, "forecast.png")


def spreadsheet():
    """Pump liners that wear from 12 mm to 6, read every two months, with a blank and two bad cells."""
    rng, surveys, rows = np.random.default_rng(3), pd.date_range("2022-02-01", "2026-12-01", freq="2MS"), []
    for pump, first in enumerate([0, 0, 1, 3, 4, 6, 8, 11, 13, 14, 16, 19, 21, 23], start=101):
        dates = surveys[first:]
        wear = np.diff((np.arange(len(dates)) / 18) ** 1.3, prepend=0) * 6 * rng.lognormal(0, 0.15)
        left = 12 - np.cumsum(rng.gamma(wear / 0.03, 0.03)) + rng.normal(0, 0.04, len(dates))
        for date, value in zip(dates, left, strict=True):
            rows.append([f"P-{pump}", f"{dates[0]:%d.%m.%Y}", f"{date:%d.%m.%Y}", f"{value:.2f}".replace(".", ",")])
            if value <= 6:
                break
    rows[2][3], rows[150][3], rows[175][3] = "n/a", rows[150][3].replace(",", "")[:-1], "0"
    lines = ["Slurry pump liners (simulated)", "", "Pump;Installed;Date;Thickness (mm)", *map(";".join, rows)]
    (DATA / "liners.csv").write_text("\n".join(lines) + "\n")


def second_survey():
    """Two months on. One liner has lost far more than the others."""
    first = bd.read_fleet(DATA / "liners.csv", day_first=True)
    last = pd.Series(first.last(first.value), first.units)[lambda left: left > 6]
    left = last - np.random.default_rng(1).normal(0.4, 0.06, len(last)) - 0.9 * (last.index == "P-113")
    rows = [f"{pump};01.02.2027;" + f"{value:.2f}".replace(".", ",") for pump, value in left.items()]
    (DATA / "february.csv").write_text("\n".join(["Pump;Date;Thickness (mm)", *rows]) + "\n")


def tutorial():
    fit = bd.fit(bd.read_fleet(DATA / "liners.csv", day_first=True), threshold=6, seed=1)
    figure, left, right = two_panels()
    bd.plot_rul(fit, ax=left)
    bd.plot_forecast(fit, "P-110", ax=right)
    save(figure, "liners-rul.png")
    figure, left, right = two_panels()
    bd.plot_paths(fit, ax=left)
    bd.plot_reliability(fit, ax=right)
    save(figure, "liners-fleet.png")


if __name__ == "__main__":
    write_all(DATA)
    cracks()
    spreadsheet()
    second_survey()
    tutorial()
