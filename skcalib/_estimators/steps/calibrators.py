"""Calibration to margins and totals, under three distances."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from skcalib._estimators.request import Scope
from skcalib._estimators.steps.calibrator_base import Calibrator
from skcalib._inputs.options import check_choice, is_number
from skcalib._weighting.solver import Distance


class LinearCalibrator(Calibrator):
    """Calibrate with factors 1 + x'λ: the generalised regression estimator.

    Weights can turn negative, which warns. With `ratio_bounds` the factors are cut
    off at the bounds. Used alone, it gives the Wald interval with the calibration
    credited.

    Parameters
    ----------
    %(calibration_parameters)s
    %(common_parameters)s

    %(calibration_attributes_section)s

    See Also
    --------
    RakingCalibrator : Keeps every weight above zero.
    RegressionEstimator : The same weights, with the textbook variance.
    estimate_targets : Targets and their covariance from a reference survey.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. Journal of
    the American Statistical Association, 87, 376–382.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("cluster")
    >>> targets = {"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}
    >>> model = sk.LinearCalibrator(targets).fit(
    ...     schools, "api00", clusters="dnum", sample_weight="pw", population_size="fpc"
    ... )
    >>> round(model.estimate_, 4), round(model.standard_error_, 4)
    (665.3091, 3.4418)
    """


@dataclass(eq=False, repr=False)
class RakingCalibrator(Calibrator):
    """Calibrate with factors exp(x'λ), which keep every weight above zero.

    On margins alone these are the weights of iterative proportional fitting. With
    `ratio_bounds` the factors are cut off at the bounds.

    Parameters
    ----------
    %(calibration_parameters)s
    missing_labels : {"raise", "skip"}, default="raise"
        With "skip", a row that lacks a margin's label is left out of that margin only. The
        rows that have the label meet the margin's shares, and all rows its grand total.
    %(common_parameters)s

    %(calibration_attributes_section)s

    See Also
    --------
    PostStratifier : Meets the counts of one classification.
    LogitCalibrator : Approaches its bounds smoothly.
    estimate_targets : Targets and their covariance from a reference survey.

    References
    ----------
    Deville, J.-C., Särndal, C.-E. and Sautory, O. (1993). Generalized raking procedures in survey
    sampling. Journal of the American Statistical Association, 88, 1013–1020.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> shares = {"sch.wide": {"No": 0.17, "Yes": 0.83}}
    >>> rake = sk.RakingCalibrator(shares, target_scale="mean", weight_sum=6194)
    >>> weights = rake.fit(schools, sample_weight="pw").weights_
    >>> print(round(weights[schools["sch.wide"] == "No"].sum() / 6194, 6))
    0.17
    """

    _kind: ClassVar[str] = "raking"

    missing_labels: str = field(default="raise", kw_only=True)

    def _scope(self) -> Scope:
        check_choice("missing_labels", self.missing_labels, ("raise", "skip"))
        return super()._scope()

    def _skips_unlabelled(self) -> bool:
        return self.missing_labels == "skip"

    def _distance(self) -> Distance:
        distance = super()._distance()
        if distance.high <= 0:
            raise ValueError("Raking factors are above zero, so the upper ratio_bounds must be.")
        return distance


class LogitCalibrator(Calibrator):
    """Calibrate with factors that approach their bounds smoothly.

    `ratio_bounds` is required, with finite ``low < 1 < high``.

    Parameters
    ----------
    %(calibration_parameters)s
    %(common_parameters)s

    %(calibration_attributes_section)s

    See Also
    --------
    RakingCalibrator, LinearCalibrator : Cut the factors off at their bounds.
    WeightTrimmer : Bounds the weights themselves, at the cost of the targets.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. Journal of
    the American Statistical Association, 87, 376–382.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> model = sk.LogitCalibrator(
    ...     {"api99": 3914069}, weight_sum=6194, ratio_bounds=(0.8, 1.25)
    ... ).fit(schools, sample_weight="pw")
    >>> print((model.weights_ / schools["pw"]).between(0.8, 1.25).all())
    True
    """

    _kind: ClassVar[str] = "logit"

    def _distance(self) -> Distance:
        distance = super()._distance()
        if not -np.inf < distance.low < 1 < distance.high < np.inf:
            raise ValueError(
                "LogitCalibrator needs finite ratio_bounds=(low, high) with "
                f"low < 1 < high; got {self.ratio_bounds!r}."
            )
        return distance


@dataclass(eq=False, repr=False)
class PostStratifier(Calibrator):
    """Scale the weights in each cell of one classification to the cell's count.

    Parameters
    ----------
    targets : mapping or list
        ``{column: {level: total}}``, with one entry; a tuple of columns crosses them.
        With ``phase2``, ``[column]`` takes the counts from the first phase.
    %(scale_parameters)s
    %(common_parameters)s

    %(calibration_attributes_section)s

    See Also
    --------
    RakingCalibrator : Meets several margins, without their joint counts.
    estimate_targets : Targets and their covariance from a reference survey.

    References
    ----------
    Valliant, R. (1993). Post-stratification and conditional variance estimation. Journal of the
    American Statistical Association, 88, 89–96.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> counts = sk.datasets.load_schools("population")["stype"].value_counts()
    >>> model = sk.PostStratifier({"stype": counts})
    >>> round(model.fit(schools, "api00", population_size=6194).estimate_, 2)
    656.78
    """

    _levels_only: ClassVar[bool] = True

    # One classification is met exactly, in one step, so these are not options.
    ratio_bounds: None = field(default=None, init=False)
    households: None = field(default=None, init=False)
    ridge: float = field(default=0.0, init=False)
    tol: float = field(default=Calibrator.tol, init=False)
    max_iter: int = field(default=Calibrator.max_iter, init=False)

    def _scope(self) -> Scope:
        super()._scope()
        targets = self.targets
        if not (isinstance(targets, Mapping | list) and len(targets) == 1) or (
            isinstance(targets, Mapping) and is_number(*targets.values())
        ):
            raise ValueError(
                "PostStratifier needs targets={column: {level: total}} with one entry. "
                "Cross columns with a tuple, or use RakingCalibrator for several "
                "margins and LinearCalibrator for numeric totals."
            )
        return Scope()
