"""The estimate plus or minus so many standard errors."""

from typing import Any, ClassVar

import numpy as np

from skcalib._base import SurveyEstimator
from skcalib._inputs.options import check_choice, is_number
from skcalib._inputs.sample import Sample
from skcalib._statistics.analysis import Analysis
from skcalib._statistics.inference import Inference
from skcalib._typing import Floats


class WaldInterval(SurveyEstimator):
    """The estimate ± t standard errors: the interval that survey packages print.

    It undercovers when `y` is skewed and the sample is small.

    Parameters
    ----------
    df : {"design", "normal", "satterthwaite"} or float, default="design"
        The degrees of freedom of t: the domain's first-stage units minus its strata,
        infinite, Satterthwaite's over the strata's parts of the variance, or a number.
    variance : "taylor", default="taylor"
        Linearisation.
    %(common_parameters)s

    Attributes
    ----------
    %(common_attributes)s

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval().fit(
    ...     schools, "api00", strata="stype", sample_weight="pw", population_size="fpc"
    ... )
    >>> model.confidence_interval()
    ConfidenceInterval(low=643.73..., high=680.84...)
    """

    _is_wald: ClassVar[bool] = True

    def __init__(
        self,
        *,
        df: str | float = "design",
        variance: Any = "taylor",
        statistic: str = "mean",
        q: Any = 0.5,
        missing: str = "raise",
        lonely: str = "raise",
    ) -> None:
        super().__init__(statistic=statistic, q=q, missing=missing, lonely=lonely)
        self.df = df
        self.variance = variance

    def _check_options(self) -> None:
        super()._check_options()
        if not (is_number(self.df) and float(self.df) > 0):
            choices = ("design", "normal", "satterthwaite")
            check_choice("df", self.df, choices, also="a number above 0")
        check_choice("variance", self.variance, ("taylor",))

    def _infer(self, analysis: Analysis, sample: Sample | None) -> Inference:
        error = analysis.standard_error(analysis.scores.variance)
        return Inference(analysis.estimate.values, error, self._df(analysis))

    def _infer_contrast(
        self, analysis: Analysis, fitted: Inference, coefficients: Floats
    ) -> Inference:
        return self._infer(analysis, None)

    def _df(self, analysis: Analysis) -> Floats:
        if self.df == "design":
            return analysis.design_df
        if self.df == "satterthwaite":
            df = analysis.scores.satterthwaite_df()
            return np.where(np.isfinite(df), df, analysis.design_df)
        return np.full((1, 1), np.inf if self.df == "normal" else float(self.df))
