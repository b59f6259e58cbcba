# The public names. Each is imported when it is first used.
from . import (
    datasets as datasets,
    diagnostics as diagnostics,
    exceptions as exceptions,
    planning as planning,
    plotting as plotting,
    simulation as simulation,
)
from ._estimators.imputation import MultipleImputation as MultipleImputation
from ._estimators.intervals.auto import AutoInterval as AutoInterval
from ._estimators.intervals.bootstrap_t import BootstrapTInterval as BootstrapTInterval
from ._estimators.intervals.conditional_domain import (
    ConditionalDomainInterval as ConditionalDomainInterval,
)
from ._estimators.intervals.estimating_function import (
    EstimatingFunctionInterval as EstimatingFunctionInterval,
)
from ._estimators.intervals.proportion import ProportionInterval as ProportionInterval
from ._estimators.intervals.random_group import RandomGroupInterval as RandomGroupInterval
from ._estimators.intervals.simple_random import (
    OrderStatisticInterval as OrderStatisticInterval,
    RangeInterval as RangeInterval,
    SubsampleInterval as SubsampleInterval,
)
from ._estimators.intervals.wald import WaldInterval as WaldInterval
from ._estimators.pipeline import SurveyPipeline as SurveyPipeline
from ._estimators.steps.calibrators import (
    LinearCalibrator as LinearCalibrator,
    LogitCalibrator as LogitCalibrator,
    PostStratifier as PostStratifier,
    RakingCalibrator as RakingCalibrator,
)
from ._estimators.steps.estimated_targets import estimate_targets as estimate_targets
from ._estimators.steps.model_assisted import ModelAssistedEstimator as ModelAssistedEstimator
from ._estimators.steps.nonresponse import NonresponseAdjuster as NonresponseAdjuster
from ._estimators.steps.ratio import RatioCalibrator as RatioCalibrator
from ._estimators.steps.regression import RegressionEstimator as RegressionEstimator
from ._estimators.steps.stratum_moment import StratumMomentCalibrator as StratumMomentCalibrator
from ._estimators.steps.trimmer import WeightTrimmer as WeightTrimmer
from ._intervals.inference import ConfidenceInterval as ConfidenceInterval
from ._statistics.cox import CoxModel as CoxModel
from ._statistics.custom import CustomStatistic as CustomStatistic
from ._statistics.equation import EstimatingEquation as EstimatingEquation
from ._statistics.glm import GLM as GLM
from ._statistics.margins import Margins as Margins
from ._statistics.poverty import PovertyRate as PovertyRate
from ._statistics.standardized import Standardized as Standardized
from ._statistics.survival import Survival as Survival
from ._tables.publication.build import publication_table as publication_table
from ._tables.significance.goodness_of_fit import goodness_of_fit_test as goodness_of_fit_test
from ._tables.significance.independence import independence_test as independence_test
from ._tables.significance.ranks import rank_test as rank_test
from ._tables.tabulate import tabulate as tabulate
from ._variance.replicated.methods import (
    BalancedRepeated as BalancedRepeated,
    Bootstrap as Bootstrap,
    Jackknife as Jackknife,
)
from ._variance.replicated.supplied import SuppliedReplicates as SuppliedReplicates
from .exceptions import (
    CalibrationError as CalibrationError,
    LabelWarning as LabelWarning,
    SurveyWarning as SurveyWarning,
    UnboundedIntervalWarning as UnboundedIntervalWarning,
    UndefinedResultWarning as UndefinedResultWarning,
    VarianceWarning as VarianceWarning,
    WeightWarning as WeightWarning,
)

__version__: str
__all__: list[str]
