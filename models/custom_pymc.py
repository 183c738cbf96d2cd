"""bayesdeg's likelihood inside a hand-written PyMC model, and its draws handed to the RUL step.

The priors are put on quantities that an engineer can judge: the typical life, and how much units and
paths vary. The gamma model's own parameters follow from them.
"""

import numpy as np
import pymc as pm

import bayesdeg as bd

THRESHOLD, START = 1.25, 0.9  # inches

fleet = bd.load_alloy_a().until(0.05)  # early growth, which is nearly straight

with pm.Model():
    life = pm.LogNormal("life", np.log(0.1), 0.5)  # million cycles
    jumps = pm.LogNormal("jumps", np.log(100), 1)  # the gamma shape over one life: more is smoother
    variation = pm.HalfNormal("variation", 0.3)  # of the rate between units

    rate = pm.Deterministic("rate", jumps / (THRESHOLD - START))
    parameters = {
        "shape": pm.Deterministic("shape", jumps / life),
        "rate": rate,
        "rate_spread": pm.Deterministic("rate_spread", variation * rate),
    }
    pm.Potential("readings", bd.log_likelihood(fleet, "gamma", parameters, threshold=THRESHOLD).sum())
    trace = pm.sample(nuts_sampler="nutpie", chains=4, random_seed=1)

fit = bd.from_draws(trace, fleet, "gamma", threshold=THRESHOLD)
print(fit.rul().table().head())
print(fit.lifetime().percentiles([10, 50, 90]))
