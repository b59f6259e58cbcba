from . import datasets, diagnostics, exceptions, planning, plotting, simulation
from ._intervals.auto import AutoInterval
from ._intervals.bootstrap_t import BootstrapTInterval
from ._intervals.conditional_domain import ConditionalDomainInterval
from ._intervals.estimating_function import EstimatingFunctionInterval
from ._intervals.order_statistic import OrderStatisticInterval
from ._intervals.proportion import ProportionInterval
from ._intervals.random_group import RandomGroupInterval
from ._intervals.range import RangeInterval
from ._intervals.subsample import SubsampleInterval
from ._intervals.wald import WaldInterval
from ._pipeline import SurveyPipeline
from ._replication.methods import BalancedRepeated, Bootstrap, Jackknife
from ._replication.supplied import SuppliedReplicates
from ._statistics.results import ConfidenceInterval
from ._steps.calibrators import LinearCalibrator, LogitCalibrator, PostStratifier, RakingCalibrator
from ._steps.model_assisted import ModelAssistedEstimator
from ._steps.nonresponse import NonresponseAdjuster
from ._steps.ratio import RatioCalibrator
from ._steps.regression import RegressionEstimator
from ._steps.stratum_moment import StratumMomentCalibrator
from ._steps.trimmer import WeightTrimmer
from .exceptions import (
    CalibrationError,
    LabelWarning,
    SurveyWarning,
    UnboundedIntervalWarning,
    UndefinedResultWarning,
    VarianceWarning,
    WeightWarning,
)

__version__: str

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
    "exceptions",
    "planning",
    "plotting",
    "simulation",
]
