"""What may be wrong with a set of draws, and what to try."""

from bayesdeg.errors import ConvergenceWarning, DivergenceWarning, LowESSWarning, RHatWarning
from bayesdeg.inference.draws import Draws

MOST_R_HAT = 1.01
LEAST_ESS = 400


def problems(draws: Draws) -> list[ConvergenceWarning]:
    found: list[ConvergenceWarning] = []
    diverging = draws.sample_stats.get("diverging")
    if diverging is not None and diverging.any():
        found.append(
            DivergenceWarning(
                f"{diverging.sum()} of {diverging.size} transitions diverged, so the intervals may be too "
                "narrow. Try target_accept=0.999, firmer priors, or a simpler model."
            )
        )
    r_hat = draws.columns.get("r_hat", {})
    if apart := [name for name, value in r_hat.items() if not value <= MOST_R_HAT]:
        found.append(
            RHatWarning(
                f"The chains disagree on {', '.join(apart)} (R-hat up to {max(r_hat[n] for n in apart):.3f}). "
                "Try more tune and draws, firmer priors, or a simpler model."
            )
        )
    for column, where in (("ess_bulk", ""), ("ess_tail", " in the tails")):
        ess = draws.columns.get(column, {})
        if scarce := [name for name, value in ess.items() if not value >= LEAST_ESS]:
            found.append(
                LowESSWarning(
                    f"The effective sample size of {', '.join(scarce)} is as low as {min(ess[n] for n in scarce):.0f}"
                    f"{where}; {LEAST_ESS} are needed for steady intervals. Try more draws."
                )
            )
            break  # the remedy is the same
    if not draws.info.get("converged", True):
        found.append(
            ConvergenceWarning(
                f'The "{draws.method}" fit did not converge; the data may not identify every parameter. '
                'Try method="nuts" or a simpler model.'
            )
        )
    return found
