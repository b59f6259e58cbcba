"""Calibrated survey weights, and confidence intervals that cover."""

from skcalib import datasets, diagnostics, planning, plotting, simulation
from skcalib._intervals.auto import AutoInterval
from skcalib._intervals.bootstrap_t import BootstrapTInterval
from skcalib._intervals.conditional_domain import ConditionalDomainInterval
from skcalib._intervals.estimating_function import EstimatingFunctionInterval
from skcalib._intervals.order_statistic import OrderStatisticInterval
from skcalib._intervals.proportion import ProportionInterval
from skcalib._intervals.random_group import RandomGroupInterval
from skcalib._intervals.range import RangeInterval
from skcalib._intervals.subsample import SubsampleInterval
from skcalib._intervals.wald import WaldInterval
from skcalib._pipeline import SurveyPipeline
from skcalib._replication.methods import BalancedRepeated, Bootstrap, Jackknife
from skcalib._replication.supplied import SuppliedReplicates
from skcalib._statistics.results import ConfidenceInterval
from skcalib._steps.calibrators import (
    LinearCalibrator,
    LogitCalibrator,
    PostStratifier,
    RakingCalibrator,
)
from skcalib._steps.model_assisted import ModelAssistedEstimator
from skcalib._steps.nonresponse import NonresponseAdjuster
from skcalib._steps.ratio import RatioCalibrator
from skcalib._steps.regression import RegressionEstimator
from skcalib._steps.stratum_moment import StratumMomentCalibrator
from skcalib._steps.trimmer import WeightTrimmer
from skcalib.exceptions import (
    CalibrationError,
    LabelWarning,
    SurveyWarning,
    UnboundedIntervalWarning,
    UndefinedResultWarning,
    VarianceWarning,
    WeightWarning,
)

__version__ = "0.1.0"

__all__ = [
    "AutoInterval",
    "BalancedRepeated",
    "Bootstrap",
    "BootstrapTInterval",
    "CalibrationError",
    "ConditionalDomainInterval",
    "ConfidenceInterval",
    "EstimatingFunctionInterval",
    "Jackknife",
    "LabelWarning",
    "LinearCalibrator",
    "LogitCalibrator",
    "ModelAssistedEstimator",
    "NonresponseAdjuster",
    "OrderStatisticInterval",
    "PostStratifier",
    "ProportionInterval",
    "RakingCalibrator",
    "RandomGroupInterval",
    "RangeInterval",
    "RatioCalibrator",
    "RegressionEstimator",
    "StratumMomentCalibrator",
    "SubsampleInterval",
    "SuppliedReplicates",
    "SurveyPipeline",
    "SurveyWarning",
    "UnboundedIntervalWarning",
    "UndefinedResultWarning",
    "VarianceWarning",
    "WaldInterval",
    "WeightTrimmer",
    "WeightWarning",
    "datasets",
    "diagnostics",
    "planning",
    "plotting",
    "simulation",
]
