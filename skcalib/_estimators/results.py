"""A fit's results, shaped and labelled for the user: limits, summaries, contrasts and tests.

Arrays are domains × columns. `Columnwise` and `MultipleImputation` subclass `Results` to combine
several fits.
"""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators import caveats
from skcalib._estimators.hypotheses import f_test, list_contrasts, wald_test
from skcalib._inputs.options import check_alpha, check_choice
from skcalib._intervals.auto.curved import Contrasts, Curved
from skcalib._intervals.auto.joint import scheffe_test
from skcalib._intervals.base import Joint, Rule, contrast_of
from skcalib._intervals.inference import Inference
from skcalib._statistics.base import Statistic
from skcalib._statistics.labels import declared_order, result_index
from skcalib._statistics.model import Model
from skcalib._statistics.tangent import Tangent, read_contrast
from skcalib._support.grouping import greatest, least, some
from skcalib._support.limits import MAX_COVARIANCE
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.analysis import Analysis

ALTERNATIVES = ("two-sided", "less", "greater")


@record
class Results:
    """An analysis, and what an interval made of it."""

    analysis: Analysis
    rule: Rule
    inference: Inference
    #: Whether the summary has the column ``n_omitted``.
    counts_omitted: bool
    #: Another statistic whose labels name these results in contrasts, as with plausible values.
    labelled_as: Statistic | None = field(default=None, kw_only=True)

    @property
    def statistic(self) -> Statistic:
        """What was estimated."""
        return self.analysis.statistic

    def declared_order(self) -> Codes:
        """Return the positions of the summary's rows, with categoricals in declared order."""
        return declared_order(self.statistic)

    @np.errstate(all="ignore")
    def limits(self, alpha: float, alternative: str) -> tuple[Floats, Floats]:
        """Return two-sided or one-sided limits, as domains × columns."""
        alpha, statistic = check_alpha(alpha), self.statistic
        check_choice("alternative", alternative, ALTERNATIVES)
        low, high = self.inference.limits(alpha / (2 if alternative == "two-sided" else 1))
        floor, ceiling = statistic.range
        if statistic.is_confined:
            low, high = low.clip(floor, ceiling), high.clip(floor, ceiling)
        if not 0 < least(length := high - low) <= greatest(length) < np.inf:
            is_new = (np.isnan(low) | np.isnan(high)) & ~caveats.lack_limits(self.inference)
            caveats.warn_if_undefined(statistic, is_new)
            if some(is_point := (low == high) & (alpha < 0.5 or alternative == "two-sided")):
                self._warn_if_collapsed(is_point)
            is_open = np.isinf(low) & (alternative != "less")
            is_open |= np.isinf(high) & (alternative != "greater")
            caveats.warn_if_unbounded(statistic, is_open, alpha)
        if alternative == "less":
            low = np.minimum(floor, high)
        elif alternative == "greater":
            high = np.maximum(ceiling, low)
        return low, high

    @np.errstate(all="ignore")
    def columns(self, alpha: float) -> dict[str, Any]:
        """Return the summary's columns, flat."""
        inference, (low, high) = self.inference, self.limits(alpha, "two-sided")
        n, simple_variance, n_omitted = self._sample_facts()
        columns = {
            "estimate": inference.estimate,
            "standard_error": inference.standard_error,
            "low": low,
            "high": high,
            "df": inference.df,
            "n": n,
            "design_effect": inference.working.standard_error**2 / simple_variance,
        }
        if self.counts_omitted:
            columns["n_omitted"] = n_omitted
        if isinstance(self.statistic, Model):
            columns["p_value"] = inference.p_values()
        return {name: np.broadcast_to(cells, low.shape).ravel() for name, cells in columns.items()}

    def summary(self, alpha: float, *, exponentiate: bool = False) -> pd.DataFrame:
        """Tabulate the results."""
        is_logarithmic = isinstance(self.statistic, Model) and self.statistic.is_logarithmic
        if exponentiate and not is_logarithmic:
            raise ValueError(
                "exponentiate gives odds, rate or hazard ratios, so it needs a CoxModel, or a GLM "
                "whose link is 'logit', 'log' or 'cloglog'."
            )
        columns = self.columns(alpha)
        if exponentiate:
            with np.errstate(over="ignore"):
                columns |= {name: np.exp(columns[name]) for name in ("estimate", "low", "high")}
            columns["standard_error"] = columns["standard_error"] * columns["estimate"]
        return pd.DataFrame(columns, index=result_index(self.statistic))

    @np.errstate(all="ignore")
    def covariance(self) -> pd.DataFrame:
        """Return the covariance, whose diagonal is the squared standard errors."""
        size = self.inference.estimate.size
        if size > MAX_COVARIANCE:
            raise ValueError(
                f"A covariance of {size:,} results is past the limit of {MAX_COVARIANCE:,}. Use "
                "contrast(), which has no limit, or fit fewer levels of by."
            )
        index = result_index(self.statistic)
        return pd.DataFrame(self._covariance(), index=index, columns=index)

    @np.errstate(all="ignore")
    def contrast(self, contrast: Any, alpha: float) -> pd.Series:
        """Estimate a function of the results."""
        alpha, found = check_alpha(alpha), self._contrast(contrast)
        low, high = found.limits(alpha / 2)
        if not 0 < (high - low).item() < np.inf:
            analysis = contrast_of(self.analysis, self.inference, [self._tangent(contrast)])
            caveats.warn_if_undefined(analysis.statistic, np.isnan(low) | np.isnan(high))
            caveats.warn_if_unbounded(analysis.statistic, np.isinf(low) | np.isinf(high), alpha)
            caveats.warn_if_collapsed(analysis, low == high)
        fields = (found.estimate, found.standard_error, low, high, found.df)
        names = ["estimate", "standard_error", "low", "high", "df"]
        return pd.Series([field.item() for field in fields], index=names, name="contrast")

    @np.errstate(all="ignore")
    def test(self, hypothesis: Any) -> pd.Series:
        """Test that some contrasts are zero."""
        contrasts = list_contrasts(hypothesis, self.statistic)
        if len(contrasts) == 1:  # The test then agrees with the contrast's limits.
            found = self._contrast(contrasts[0], is_test=True)
            if 0 < found.standard_error.item() < np.inf:
                return f_test(found.t_values().item() ** 2, 1, found.df.item())
        if self.rule.builds_on_linear_contrasts:
            tangents = [self._tangent(contrast) for contrast in contrasts]
            return f_test(*scheffe_test(tangents, self._linear_contrasts()))
        return wald_test(self._joint(contrasts))

    def _contrast(self, contrast: Any, *, is_test: bool = False) -> Inference:
        found = self._along_tangent(contrast, is_test=is_test)
        if callable(contrast) and self.rule.builds_on_linear_contrasts:
            function = self._tangent(contrast).function
            assert function is not None
            return Curved.of(found, function, self._linear_contrasts())
        return found

    def _linear_contrasts(self) -> Contrasts:
        return Contrasts(self.inference, self._along_tangent, self._joint)

    # What results that are made of several fits override.

    @property
    def completed(self) -> Sequence["Results"]:
        """The fit to each imputation, or else the one fit."""
        return [self]

    def _sample_facts(self) -> tuple[Any, Floats, Any]:
        """Return the rows in each result, its simple random variance, and the rows left out."""
        analysis = self.analysis
        return analysis.n, analysis.simple_random_variance(), self.statistic.outcomes.n_omitted

    def _warn_if_collapsed(self, is_point: Mask) -> None:
        caveats.warn_if_collapsed(self.analysis, is_point)

    def _covariance(self) -> Floats:
        error = self.inference.standard_error.ravel()
        return (self.inference.restated or self.analysis).correlation() * error * error[:, None]

    def _tangent(self, contrast: Any) -> Tangent:
        fitted, labelled = self.inference, self.labelled_as or self.statistic
        return read_contrast(contrast, labelled, fitted.estimate, fitted.standard_error)

    def _along_tangent(self, contrast: Any, *, is_test: bool = False) -> Inference:
        rule = self.rule.for_tests if is_test else self.rule
        source, (tangent,) = self._source_of([self._tangent(contrast)])
        return rule.contrast(source.analysis, source.inference, tangent)

    def _joint(self, contrasts: Sequence[Any]) -> Joint:
        source, tangents = self._source_of([self._tangent(contrast) for contrast in contrasts])
        return self.rule.joint(source.analysis, source.inference, tangents)

    def _source_of(self, tangents: Sequence[Tangent]) -> tuple["Results", Sequence[Tangent]]:
        """Return the fit that answers for these functions, and the functions in its terms."""
        return self, tangents
