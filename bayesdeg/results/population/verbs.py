"""The verbs with which a test is signed off."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.prognosis.conditions import At
from bayesdeg.prognosis.intervals import mixed_band, tail_probability
from bayesdeg.prognosis.specimens import checked_request
from bayesdeg.progress import shows
from bayesdeg.results.abilities import Ability
from bayesdeg.results.population import ratios, scatter, sensitivity, stresses
from bayesdeg.results.predictions import Predictions
from bayesdeg.results.self_checks.stress_law import stress_table


class NewUnits(Predictions):
    """The verbs of a `Fit` that compare new units and their conditions."""

    @shows("Comparing lives")
    def life_ratio(self, at: At, versus: At | Predictions, percentile: float = 50, level: float = 0.9) -> pd.Series:
        """Compare the life under one condition with that under another.

        With two designs it says whether one is better. With the use condition and a test's, it is the acceleration
        factor.

        Args:
            at: The stresses, categories or groups whose life stands above the line.
            versus: Those below it. A covariate that it leaves out is as in `at`. It may instead be another fit, which
                is then taken at `at` too, and in this fit's unit of time.
            percentile: The life to compare: 50 is the median, and 10 is B10.
            level: The probability of the credible interval.

        Returns:
            `ratio`, `lower` and `upper`, and `p_longer`, the probability that the life at `at` is the longer one.
        """
        share = ratios.checked_share(percentile)
        tail_probability(level)
        if isinstance(versus, Predictions):
            return ratios.between_fits(self, versus, at, share, level)
        return ratios.within_one_fit(self, at, versus, share, level)

    @shows("Comparing lives")
    def stress_effects(self, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Give the activation energy, and the like for other stresses, as they act on the median life.

        Where paths bend, that differs from the effect on the rate, which `summary` gives.

        Args:
            at: The categories, and the levels at which the other stresses are held. Those are by default their means.
            level: The probability of the credible intervals.

        Returns:
            A row for each `stress`: the `meaning` of its `estimate`, `lower` and `upper`, and whether it is `assumed`
            because the data have one level only.
        """
        return stresses.stress_effects(self, at, level)

    @shows("Comparing lives")
    def stress_for_life(
        self, lives: ArrayLike, percentile: float = 50, *, at: At = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Find the temperature, or other stress, at which a life is just reached.

        Args:
            lives: The lives that are to be reached.
            percentile: The percentage of units that may have failed by then.
            at: The other stresses, if the fit has several.
            level: The probability of the credible interval.

        Returns:
            A row a life: `life`, `percentile`, `stress`, `lower` and `upper`.
        """
        lives, share = checked_request(lives, percentile)
        band = stresses.stress_for_life(self, lives, share, at, level)
        return pd.DataFrame(
            {"life": lives, "percentile": percentile, "stress": band[1], "lower": band[0], "upper": band[2]}
        )

    def strength(self, ages: ArrayLike, percentile: float = 50, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Estimate the level of specimens at given ages, after a destructive test.

        Args:
            ages: The ages.
            percentile: The percentage of specimens that are worse, that is nearer to failure.
            at: The use condition.
            level: The probability of the credible interval.

        Returns:
            A row an age: `time`, `percentile`, `value`, `lower` and `upper`.
        """
        self._require(Ability.STRENGTH, "strength")
        ages, share = checked_request(ages, percentile)
        band, point = (
            mixed_band([(w, p.strengths(ages, share, at)) for w, p in fit._predictors], level)  # type: ignore[attr-defined]
            for fit in (self, self if self.draws.point is None else self.plug_in())
        )
        return pd.DataFrame(
            {"time": ages, "percentile": percentile, "value": point[1], "lower": band[0], "upper": band[2]}
        )

    @shows("Checking the stress law")
    def stress_check(self) -> pd.DataFrame:
        """Check whether the stress law and a common curve hold at every tested condition.

        Each condition's readings are held against those of simulated tests.

        Returns:
            A row for each condition: its stresses and `units`; `wear_ratio`, its wear over what the law gives, and that
            difference's `p_law`; `early_share`, the part of its wear that shows in the first half of its readings, less
            the model's, and that difference's `p_curve`; and whether all of this `holds`. `p_law` is blank where there
            are too few conditions to contradict the law. `outcome` is "passed" only where twice the wear would have
            shown, and otherwise "failed" or "not checked".
        """
        self._require(Ability.LIKELIHOOD, "stress_check")
        return stress_table(self, self.fitted)

    @shows("Splitting the scatter")
    def variance_components(self, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Say how much of the scatter lies between the groups of each level, and how much between units.

        Args:
            at: The use condition, if the fit has covariates.
            level: The probability of the credible intervals.

        Returns:
            A row for each `level`. `sd`, `sd_lower` and `sd_upper` are the standard deviation of log life that it adds,
            or of the reading in a destructive test. `share`, `lower` and `upper` are its part of the variance.
        """
        self._require(Ability.LIKELIHOOD, "variance_components")
        return scatter.variance_components(self, at, level)

    @shows("Varying the priors")
    def prior_sensitivity(self, percentile: float = 10, *, at: At = None, level: float = 0.9) -> pd.DataFrame:
        """Show how much a percentile of life and the remaining lives rest on the priors.

        Args:
            percentile: The life to show: 10 is B10.
            at: The use condition, if the fit has covariates.
            level: The probability of the intervals.

        Returns:
            A row for each choice of `priors`: as fitted, half and twice as strong, and where they apply, without the
            knee and without the earlier fit. `life`, `lower` and `upper` are the percentile. `rul_median`, `rul_lower`
            and `rul_upper` are those of the typical running unit. `largest_change` is the most by which any of them
            moves, as a share.
        """
        self._require(Ability.LIKELIHOOD, "prior_sensitivity")
        return sensitivity.prior_sensitivity(self, at, ratios.checked_share(percentile), level)
