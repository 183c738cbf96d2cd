"""Processes that several test files use."""

import numpy as np

from bayesdeg.processes import LinearDiffusion, OUProcess, PowerTrend

# Deng (2015), Table 1.4.
OU = OUProcess(PowerTrend(2.4402845, 0.8892020, 2.8074561, 1), 0.1806708, 2.4640884)
OUR = OUProcess(PowerTrend(5.6338738, 0.5964851, 1.7922389, 1), 0.2113418, 2.2391552, np.sqrt(11.86187))
SHARES = np.r_[1e-5, np.linspace(0.01, 0.99, 25), 1 - 1e-4]


def bulk(law):
    return law.ppf_at(SHARES * (1 - law.p_never[..., None]))


def largest_difference(law, reference):
    times = bulk(reference)
    return np.abs(law.cdf_at(times) - reference.cdf_at(times)).max(axis=-1)


def in_general_form(process):
    """An OU process as a linear diffusion, of which the solvers know nothing but its coefficients."""
    k, trend = process.reversion, process.trend
    return LinearDiffusion(
        -k, lambda t: k * trend(t) + trend.derivative(t), process.sigma, process.start_spread, trend.level
    )


def order(sizes, errors):
    """The rate at which the errors fall with the size."""
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
