"""Draw the README's picture: ``python -m benchmarks.readme_plot``."""

from pathlib import Path

from matplotlib.figure import Figure

import bayesdeg as bd
from bayesdeg.report.plots.canvas import legend, tidy

TARGET = Path(__file__).parents[1] / "docs" / "images" / "forecast.png"
UNIT, KNOWN_UNTIL, THRESHOLD = "9", 0.06, 1.6


def main():
    """The specimen's later readings are hidden from the fit, then drawn over its forecast."""
    fleet = bd.load_alloy_a()
    hidden = (fleet.units[fleet.owner] == UNIT) & (fleet.time > KNOWN_UNTIL + 1e-9)
    model = bd.WienerModel(transform="box-cox", noise=True)
    fit = bd.fit(fleet.keep(~hidden), model, THRESHOLD, method="smc", seed=1)

    figure = Figure(figsize=(9.6, 3.7), layout="constrained")
    left, right = map(tidy, figure.subplots(1, 2))
    bd.plot_forecast(fit, UNIT, ax=left)
    left.plot(fleet.time[hidden], fleet.value[hidden], "k+", label="later readings, not fitted")
    legend(left, "center left")
    bd.plot_reliability(fit, ax=right).set_title("Life of a new specimen", fontsize="medium")
    figure.savefig(TARGET, dpi=110, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
