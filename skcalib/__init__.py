"""Calibrated survey weights, and confidence intervals that cover."""

from skcalib import datasets
from skcalib._intervals.estimating_function import EstimatingFunctionInterval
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
from skcalib._steps.ratio import RatioCalibrator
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
    "BalancedRepeated",
    "Bootstrap",
    "CalibrationError",
    "ConfidenceInterval",
    "EstimatingFunctionInterval",
    "Jackknife",
    "LabelWarning",
    "LinearCalibrator",
    "LogitCalibrator",
    "PostStratifier",
    "RakingCalibrator",
    "RatioCalibrator",
    "SuppliedReplicates",
    "SurveyPipeline",
    "SurveyWarning",
    "UnboundedIntervalWarning",
    "UndefinedResultWarning",
    "VarianceWarning",
    "WaldInterval",
    "WeightWarning",
    "datasets",
]
