"""What weighting steps have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from skcalib._estimators.base import GeneralEstimator, SurveyEstimator
from skcalib._estimators.request import FittedAttributes, Step
from skcalib._inputs.labels import warn_of_lookalikes
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table
from skcalib._statistics.regression import Regression
from skcalib._support.grouping import compress
from skcalib._support.limits import MAX_CONSTRAINTS
from skcalib._support.typing import Floats, Frame, Mask
from skcalib._variance.analysis import Analysis
from skcalib._weighting.auxiliaries import Auxiliaries
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.chain import Chain
from skcalib._weighting.regressors import Regressors, WeightingClasses
from skcalib._weighting.report import weighting_report
from skcalib._weighting.working_model import WorkingModel


class WeightingStep(Step, SurveyEstimator):
    """Base class of the estimators that change the weights."""

    #: For a step that predicts, how many columns `X` had in the fit.
    _width_: int

    def weighting_report(self) -> pd.DataFrame:
        """Tabulate the targets and the weights, before and after the step.

        Returns
        -------
        pandas.DataFrame
            A row for each target, as a total, then for the sum, the smallest and the
            largest of the non-zero weights and for Kish's effective sample size. The
            columns are ``target``, ``before`` and ``after``.
        """
        chain = self._state().chain
        positions = range(len(chain.weighters))
        report = weighting_report(chain, [str(position) for position in positions])
        return report.loc[str(positions[-1])].drop(columns="final")

    def _members(self) -> tuple[Sequence["WeightingStep"], SurveyEstimator]:
        return (self,), self

    @property
    def _gives_glm(self) -> bool:
        """Whether `coef_` and `predict` are a fitted regression's, and not the working model's."""
        results = self._state().results
        return results is not None and isinstance(results.statistic, Regression)

    def _rows_to_predict(self, X: Frame) -> Table:
        self._require_model("_width_")
        return self._read_rows(X, self._width_)

    def _require_model(self, attribute: str) -> None:
        self._state()
        if not hasattr(self, attribute):
            raise NotFittedError(
                f"This {type(self).__name__} was fitted without y, so it has no working model."
            )


class RegressionStep(WeightingStep, GeneralEstimator):
    """A step whose first projection is a regression on columns of `X`."""

    _model_: WorkingModel

    def predict(self, X: Frame) -> Floats:
        """Return the working regression's fitted values.

        The regression is of `y` on the step's columns, with the step's input weights,
        over all rows where `y` was observed, whatever `domain` and `by` were. With
        a `GLM` as the statistic, these are that model's fitted means instead.

        %(predict_sections)s
        """
        if self._gives_glm:
            return np.asarray(super().predict(X))
        return self._model().predict(self._read_regressors(self._rows_to_predict(X)))

    def _read_regressors(self, table: Table) -> Regressors:
        """Build the regression's columns for other rows."""
        raise NotImplementedError

    def _auxiliaries(self) -> Auxiliaries:
        calibration = self._state().chain.weighters[-1]
        assert isinstance(calibration, Calibration)
        return calibration.auxiliaries

    def _coefficients(self) -> Any:
        """Return the working regression's, labelled by column and in the user's units."""
        auxiliaries = self._auxiliaries()
        return self._model().labelled(auxiliaries.names, auxiliaries.original_coefficients)

    def _model(self) -> WorkingModel:
        self._require_model("_model_")
        return self._model_

    def _observe(
        self, analysis: Analysis, sample: Sample, position: int
    ) -> tuple[Analysis, FittedAttributes]:
        projection = analysis.chain.adjustments[position].projections[0]
        outcomes = analysis.statistic.outcomes
        model = WorkingModel(
            projection.right,
            projection.weights,
            outcomes.columns,
            outcomes.observed,
            outcomes.names if outcomes.several else None,
        )
        return analysis, {"_model_": model, "_width_": len(sample.table.names)}


def require_first(step: WeightingStep, chain: Chain, option: str = "") -> None:
    """Refuse earlier steps for a method whose formulas are about the design weights."""
    if chain.weighters:
        raise ValueError(
            f"{type(step).__name__}{option} works on the design weights, so it must be the first "
            "step. LinearCalibrator can follow another."
        )


def read_groups(sample: Sample, source: Any, role: str, rows: Mask) -> WeightingClasses:
    """Read the groups that `rows` are in. The other rows join any group."""
    labels = sample.table.labels(source, role, rows, MAX_CONSTRAINTS)
    if labels.size > MAX_CONSTRAINTS:
        raise ValueError(
            f"{labels.title} makes {labels.size:,} classes; the limit is {MAX_CONSTRAINTS:,}. "
            "Is it an ID?"
        )
    warn_of_lookalikes(labels)
    codes, kept = compress(np.where(rows, labels.codes, labels.codes[rows.argmax()]), labels.size)
    return WeightingClasses(codes, labels.levels[kept])
