"""The cycle life of Severson's cells from their first 100 cycles. python -m benchmarks.severson

The default learns from the paper's training cells, with the six features of its discharge model as covariates. As in
the paper, one cell of the primary test set is left out. Each training cell failed at its last reading, though half of
those lie just short of the threshold.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import bayesdeg as bd

FEATURES = ["log_var_dq", "log_min_dq", "log_skew_dq", "log_kurtosis_dq", "q2", "max_less_q2"]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.read_csv(Path(os.environ["BAYESDEG_REFERENCE_DATA"]) / "severson.csv.gz").query("unit != 'primary22'")
    known, new = (
        bd.read_fleet(table.query(rows)[["unit", "time", "value", *FEATURES]], value="value", run_to_failure=is_whole)
        for rows, is_whole in (("split == 'train'", True), ("split != 'train' and time <= 100", False))
    )
    fit = bd.fit(known, threshold=0.88, covariates=dict.fromkeys(FEATURES, "log-linear"), seed=1, progress=False)
    cells = fit.rul(new).table().join(table.groupby("unit")[["split", "cycle_life"]].first(), on="unit")
    left = cells["cycle_life"] - cells["time"]
    cells["error"] = (cells["rul_median"] - left).abs() / cells["cycle_life"]
    cells["covered"] = left.between(cells["rul_lower"], cells["rul_upper"])
    means = cells.groupby("split")[["error", "covered"]].mean()
    means.loc["both"] = cells[["error", "covered"]].mean()
    print((100 * means).round(1).to_string())
