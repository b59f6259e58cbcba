"""scikit-learn's own checks, which fit on arrays of random numbers."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import skcalib as sk


def ones_like(X):
    return np.ones(np.asarray(X).shape) if np.asarray(X).ndim == 2 else X


# Four estimators need categories, flags or a frame to predict, which random numbers are not.
# These subclasses recode the data, so that the checks still exercise them.
class OneCell(sk.PostStratifier):
    def fit(self, X, y=None, sample_weight=None):
        return super().fit(ones_like(X), y, sample_weight=sample_weight)

    def predict(self, X):
        return super().predict(ones_like(X))


class AllRespond(sk.NonresponseAdjuster):
    def fit(self, X, y=None, sample_weight=None):
        return super().fit(ones_like(X), y, sample_weight=sample_weight)


class BinaryOutcome(sk.ProportionInterval):
    def fit(self, X, y=None, sample_weight=None):
        return super().fit(X, y if y is None else np.asarray(y) == 1, sample_weight=sample_weight)


class WholeSecondPhase(sk.ModelAssistedEstimator):
    def fit(self, X, y=None, sample_weight=None):
        rows = None if y is None else np.ones(len(np.asarray(y)), dtype=bool)
        return super().fit(X, y, sample_weight=sample_weight, phase2=rows)


ESTIMATORS = [
    sk.LinearCalibrator(weight_sum=100),
    sk.RakingCalibrator(weight_sum=100),
    sk.LogitCalibrator(weight_sum=100, ratio_bounds=(0.01, 100)),
    OneCell({0: {1: 10}}),
    sk.RatioCalibrator({0: 100}, statistic="total"),
    sk.StratumMomentCalibrator(0, 0.5, slopes="within"),
    sk.RegressionEstimator(0, 0.5),
    AllRespond(0),
    sk.WeightTrimmer(upper=3, unit="mean"),
    WholeSecondPhase(covariates=0, n_folds=1),
    sk.SurveyPipeline([("trim", sk.WeightTrimmer(upper=10)), ("interval", sk.WaldInterval())]),
    sk.WaldInterval(),
    sk.AutoInterval(),
    sk.EstimatingFunctionInterval(),
    sk.ConditionalDomainInterval(),
    BinaryOutcome(),
    sk.BootstrapTInterval(39),
    sk.RandomGroupInterval(),
    sk.RangeInterval(),
    sk.SubsampleInterval(5),
    sk.OrderStatisticInterval(),
]


def expected_failures(estimator):
    failures = {
        "check_complex_data": "complex values are refused, in other words than the check wants",
        "check_estimators_empty_data_messages": "an X with no columns is fine if none is named",
        "check_sample_weight_equivalence_on_sparse_data": "sparse X is refused, as the tags say; "
        "scikit-learn 1.6.0 runs this check all the same",
    }
    if hasattr(estimator, "predict"):
        failures["check_n_features_in_after_fitting"] = "predict reads only the named columns"
    modelled = sk.StratumMomentCalibrator | sk.RegressionEstimator | sk.ModelAssistedEstimator
    if isinstance(estimator, modelled | sk.RatioCalibrator):
        failures["check_estimators_pickle"] = "it puts NaN in the covariate; see test_common"
    if isinstance(estimator, modelled):
        failures["check_fit2d_1sample"] = "one row is refused, in other words than the check wants"
    if isinstance(
        estimator,
        sk.StratumMomentCalibrator
        | sk.RangeInterval
        | sk.SubsampleInterval
        | sk.OrderStatisticInterval,
    ):
        reason = "the method needs equal weights, and refuses others"
        failures["check_sample_weight_equivalence_on_dense_data"] = reason
        failures["check_sample_weights_not_overwritten"] = reason
    return failures


@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_scikit_learn_check(estimator, check):
    check(estimator)
