"""The difference estimator, with any regressor as its working model."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, is_regressor

from skcalib._design.frame import frame_domains
from skcalib._estimators.request import FittedAttributes, Scope
from skcalib._estimators.steps.base import WeightingStep, require_first
from skcalib._inputs.features import Covariates, Features, covariate_names
from skcalib._inputs.learners import fit_clone, warn_if_unweighted
from skcalib._inputs.options import check_integer, make_generator
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table
from skcalib._statistics.base import Estimate
from skcalib._statistics.labels import name_results
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Frame, Mask, Names, Seed
from skcalib._variance.analysis import Analysis
from skcalib._weighting.chain import Adjustment, Chain, Weighter, Weights
from skcalib._weighting.screening import check_covariates


class _Unchanged(Weighter[None]):
    def adjust(self, weights: Weights, start: Adjustment[None] | None) -> Adjustment[None]:
        return Adjustment(weights.values, 1.0, (), None)


@record
class _Difference(Estimate):
    """Scores of the residuals; in a first phase, where the model is no help, of y."""

    residuals: Estimate
    plain: Estimate

    def scores(self, column: int) -> Floats:
        return self.residuals.scores(column)

    def first_phase_scores(self, column: int) -> Floats:
        return self.plain.scores(column)


@dataclass(eq=False, repr=False)
class ModelAssistedEstimator(WeightingStep):
    """Add a model's predictions over the population, and correct them by its residuals.

    The estimate is close to unbiased whether or not the model is right. Each residual
    comes from a model that did not see the row's cluster, so that a flexible model cannot
    shrink its own variance estimate. The weights do not change, so it must be the last
    weighting step.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        The working model, fitted with the weights; one that cannot take them warns. The
        default is linear regression.
    covariates : column name or list of them
        Its inputs. Columns that are not numeric become indicators, unless `estimator` is a
        ``Pipeline`` or wraps one that encodes them. That gets a data frame, with its dtypes.
    population : data frame, optional
        The covariates of every unit, the sampled ones included, and the columns that
        ``domain`` and ``by`` name. Omit it with ``phase2``: the first phase then serves.
    n_folds : int, default=5
        The folds of whole first-stage units. 1 turns cross-fitting off, which is safe only
        for a model with few parameters.
    random_state : int or numpy.random.Generator, optional
        Makes the folds repeatable. The regressor has its own.
    statistic : {"mean", "total", "proportion"}, default="mean"
        What to estimate.
    %(design_parameters)s

    %(attributes_section)s
    estimators_ : list of list of regressors
        For each column of `y`, the model of each fold.
    folds_ : ndarray of shape (n_rows,)
        Each row's fold.

    See Also
    --------
    LinearCalibrator : A linear working model, which needs only totals and gives weights.
    NonresponseAdjuster : Goes before this step where `y` is missing.

    References
    ----------
    Breidt, F. J. and Opsomer, J. D. (2017). Model-assisted survey estimation with modern prediction
    techniques. Statistical Science, 32, 190–205.

    Examples
    --------
    >>> import skcalib as sk
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> model = sk.ModelAssistedEstimator(
    ...     DecisionTreeRegressor(random_state=0),
    ...     ["api99", "stype"],
    ...     population=sk.datasets.load_schools("population"),
    ...     random_state=0,
    ... ).fit(sk.datasets.load_schools("simple"), "api00", population_size=6194)
    >>> model.standard_error_ < 4
    True
    """

    _needs_y: ClassVar[bool] = True

    estimator: BaseEstimator | None = None
    covariates: Names | None = None
    _: KW_ONLY
    population: Frame | None = None
    n_folds: int = 5
    random_state: Seed = None
    statistic: str = "mean"
    missing: str = "raise"
    lonely: str = "raise"

    def predict(self, X: Frame) -> Floats:
        """Return the mean of the folds' predictions.

        %(predict_sections)s
        """
        table = self._rows_to_predict(X)
        features = self._features_.read(table)
        fitted = [_average(models, features) for models in self.estimators_]
        return np.column_stack(fitted) if self._several_ else fitted[0]

    def _scope(self) -> Scope:
        check_integer("n_folds", self.n_folds, at_least=1)
        model = self.estimator
        is_estimator = hasattr(model, "__sklearn_tags__") and not isinstance(model, type)
        if model is not None and not (is_estimator and is_regressor(model)):
            raise ValueError(f"estimator must be a scikit-learn regressor; got {model!r}.")
        reason = (
            "refitting a flexible model to replicates does not measure its variance. Use "
            "AutoInterval, or WaldInterval with variance='taylor'."
        )
        return Scope(
            ("mean", "total", "proportion"),
            no_replicates=reason,
            uses_y="its model is fitted to y.",
        )

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        if (self.population is None) == (sample.phase2 is None):
            raise ValueError("ModelAssistedEstimator needs either population or phase2=, not both.")
        if sample.phase2 is not None:
            require_first(self, chain, " with phase2=")
            check_covariates(chain, sample, covariate_names(self.covariates))
        return chain.extend(_Unchanged()), {}

    def _observe(
        self, analysis: Analysis, sample: Sample, position: int
    ) -> tuple[Analysis, FittedAttributes]:
        chain, outcomes, plain = analysis.chain, analysis.statistic.outcomes, analysis.estimate
        if position < len(chain.weighters) - 1:
            raise ValueError("ModelAssistedEstimator must be the last weighting step.")
        if outcomes.n_omitted:
            raise ValueError(
                "missing='omit' would leave a domain that the population does not know. Put a "
                "NonresponseAdjuster before ModelAssistedEstimator."
            )
        table, frame_weights, weights_in_frame = self._frame(sample, chain)
        domains = Domains(frame_domains(table, sample, frame_weights > 0), analysis.domains.size)
        frame_sizes = domains.total(frame_weights)
        unknown = (frame_sizes == 0)[:, None] & (analysis.n > 0)
        if unknown.any():
            raise ValueError(
                f"population has no unit for {name_results(analysis.statistic, unknown)}."
            )
        model = _linear_regression() if self.estimator is None else self.estimator
        rows = (
            np.ones(sample.n_rows, dtype=bool) if outcomes.observed is None else outcomes.observed
        )
        reader = Features.find([table, sample.table], self.covariates, model, int(rows.sum()))
        features = reader.read(sample.table, rows)
        warn_if_unweighted(model, chain.weights[rows], "The estimate may be less precise.")
        frame_features = reader.read(table, frame_weights > 0)
        folds = chain.design.first_draw.random_groups(
            int(self.n_folds), make_generator(self.random_state)
        )
        estimators, residuals, synthetic, seen = [], [], [], []
        for y in outcomes.columns:
            models, held_out = self._cross_fit(
                model, features, y[rows], chain.weights[rows], folds[rows]
            )
            estimators.append(models)
            residuals.append(_scatter(y[rows] - held_out, rows))
            predictions = _scatter(_average(models, frame_features), frame_weights > 0)
            synthetic.append(domains.total(frame_weights * predictions))
            # A sampled unit's own term in that sum came mostly from models that saw it.
            optimism = _scatter(held_out - _average(models, features), rows)
            seen.append(analysis.domains.total(weights_in_frame * optimism))
        correction = replace(plain.statistic, outcomes=replace(outcomes, columns=residuals)).at(
            chain.weights
        )
        predicted = np.column_stack(synthetic) + np.column_stack(seen)
        if plain.statistic.is_centred:
            predicted /= frame_sizes[:, None]
        values = predicted + correction.values
        difference = _Difference(
            plain.statistic, plain.weights, values, plain.bases, correction, plain
        )
        parts: FittedAttributes = {"estimators_": estimators, "folds_": folds, "_features_": reader}
        parts |= {"_several_": outcomes.several, "_width_": len(sample.table.names)}
        return replace(analysis, estimate=difference), parts

    def _frame(self, sample: Sample, chain: Chain) -> tuple[Table, Floats, Floats | float]:
        """Return the rows to predict, their weights, and the sampled rows' weights there."""
        if self.population is None:
            weights = chain.design.first_phase_weights
            return sample.table, weights, weights
        table = Table(self.population, "population")
        size, total = table.n_rows or 0, chain.weights.sum()
        if not chain.has_scale or not 0.2 < total / size < 5:
            raise ValueError(
                f"The weights add up to {total:.6g}, but population has {size:,} rows. Pass "
                "sample_weight or population_size, so that they estimate its size."
            )
        return table, np.ones(size), 1.0

    def _cross_fit(
        self, model: Any, features: Covariates, y: Floats, weights: Floats, folds: Codes
    ) -> tuple[list[Any], Floats]:
        used = np.unique(folds)
        if len(used) < min(self.n_folds, 2):
            raise ValueError("Cross-fitting needs y in two or more first-stage units.")
        models, held_out = [], np.empty(len(y))
        for fold in used:
            test = folds == fold
            train = ~test if self.n_folds > 1 else test
            models.append(fit_clone(model, features.part(train).inputs(), y[train], weights[train]))
            held_out[test] = features.part(test).apply(models[-1].predict)
        return models, held_out


def _linear_regression() -> Any:
    from sklearn.linear_model import LinearRegression  # Slow to import.

    return LinearRegression()


def _average(models: list[Any], features: Covariates) -> Floats:
    return features.apply(lambda block: sum(model.predict(block) for model in models) / len(models))


def _scatter(values: Floats, rows: Mask) -> Floats:
    full = np.zeros(len(rows))
    full[rows] = values
    return full
