"""Cutting extreme weights back."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from skcalib._estimators.base import GeneralEstimator
from skcalib._estimators.request import FittedAttributes, Scope
from skcalib._estimators.steps.base import WeightingStep, read_groups
from skcalib._inputs.options import check_choice, check_number
from skcalib._inputs.sample import Sample
from skcalib._support.typing import ColumnsLike, Floats
from skcalib._weighting.chain import Chain
from skcalib._weighting.trimming import Trimming


@dataclass(eq=False, repr=False)
class WeightTrimmer(WeightingStep, GeneralEstimator):
    """Hold the weights within bounds, and share what is cut among the others.

    Trimming trades variance for bias, and no interval allows for the bias. It also moves
    the weights off earlier steps' targets; ``ratio_bounds`` on a calibrator does not.

    Parameters
    ----------
    upper, lower : float, optional
        The bounds, which hold after redistribution too. Zero weights stay zero.
    unit : {"weight", "mean", "median", "quantile"}, default="weight"
        Whether the bounds are weights, multiples of the mean or median non-zero weight, or
        levels of its quantiles. The variance takes the resulting weights as fixed bounds.
    redistribute : {"proportional", "equal", "none"}, default="proportional"
        Keep the sum by scaling the other weights, or by adding the same amount to each;
        or let the sum change.
    within : column or list of columns, optional
        Trim each of these groups by itself: it keeps its own sum, and its own mean, median or
        quantiles set its bounds.
    %(common_parameters)s

    %(attributes_section)s
    bounds_ : (float, float)
        The lower and upper bound, as weights. With `within`, two pandas Series by group.
    n_trimmed_ : int
        How many weights ended at a bound.

    See Also
    --------
    LogitCalibrator : Bounds the adjustment, and still meets its targets.
    SurveyPipeline : Puts trimming before or after other steps.

    References
    ----------
    Potter, F. J. (1990). A study of procedures to identify and trim extreme sampling weights.
    Proceedings of the Survey Research Methods Section, American Statistical Association, 225–230.

    Examples
    --------
    >>> import skcalib as sk
    >>> sk.WeightTrimmer(upper=6).fit(None, sample_weight=[1, 1, 2, 8]).weights_
    array([1.5, 1.5, 3. , 6. ])
    """

    upper: float | None = None
    lower: float | None = None
    _: KW_ONLY
    unit: str = "weight"
    redistribute: str = "proportional"
    within: ColumnsLike | None = None

    def _scope(self) -> Scope:
        check_choice("unit", self.unit, ("weight", "mean", "median", "quantile"))
        check_choice("redistribute", self.redistribute, ("proportional", "equal", "none"))
        if self.upper is None and self.lower is None:
            raise ValueError("WeightTrimmer needs upper, lower or both.")
        most = 1.0 if self.unit == "quantile" else np.inf
        if self.upper is not None:
            most = check_number("upper", self.upper, above=0, below=most)
        if self.lower is not None:
            check_number("lower", self.lower, at_least=0, below=most)
        return Scope()

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        weights, groups = chain.weights, None
        if self.within is not None:
            groups = read_groups(sample, self.within, "within", weights != 0)
        parts = [weights] if groups is None else [weights[rows] for rows in groups.members]
        bounds = [self._bounds(part[part != 0]) for part in parts]
        trimming = Trimming(bounds, self.redistribute, groups)
        chain = chain.extend(trimming)
        fitted = {"bounds_": bounds[0], "n_trimmed_": chain.details(trimming)}
        if groups is not None:
            index = pd.Index(list(groups.levels))
            fitted["bounds_"] = tuple(pd.Series(side, index) for side in zip(*bounds, strict=True))
        return chain, fitted

    def _bounds(self, used: Floats) -> tuple[float, float]:
        def as_weight(bound: float) -> float:
            if self.unit == "quantile":
                return float(np.quantile(used, bound))
            if self.unit == "weight":
                return float(bound)
            return float(bound * (used.mean() if self.unit == "mean" else np.median(used)))

        return (
            -np.inf if self.lower is None else as_weight(float(self.lower)),
            np.inf if self.upper is None else as_weight(float(self.upper)),
        )
