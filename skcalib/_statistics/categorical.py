"""Regression of an outcome with several levels: ordinal and multinomial."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, softmax

from skcalib._inputs.column import Column
from skcalib._inputs.declared import declared_categories, is_ordered
from skcalib._inputs.labels import warn_of_lookalikes
from skcalib._inputs.sample import Sample
from skcalib._inputs.terms import INTERCEPT
from skcalib._statistics.base import Options
from skcalib._statistics.labels import shaped
from skcalib._statistics.likelihoods.multinomial import MultinomialLogit
from skcalib._statistics.likelihoods.ordinal import ProportionalOdds
from skcalib._statistics.lone_cases import warn_of_lone_cases
from skcalib._statistics.outcomes import Outcomes, read_outcomes
from skcalib._statistics.regression import (
    MeanPrediction,
    MeanRegression,
    ModelColumns,
    Predictors,
    weighted_totals,
)
from skcalib._support.limits import MAX_CATEGORIES
from skcalib._support.messages import listing, show, warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.chain import Chain
from skcalib.exceptions import LabelWarning


def bind_ordinal(
    covariates: ModelColumns, sample: Sample, chain: Chain, options: Options
) -> MeanRegression:
    """Fit the proportional-odds model."""
    _require_order(sample.y[0])
    outcomes, y, levels = _read_levels(covariates, sample, chain, options)
    coded = covariates.code(outcomes, sample.n_rows)
    names = coded.slope_names("the cut points")
    names += [f"{levels[k]}|{levels[k + 1]}" for k in range(len(levels) - 1)]
    coded.check_size(len(names))
    likelihoods = coded.likelihoods(
        lambda matrix, rows: ProportionalOdds(matrix, names, y[rows], levels, coded.offset(rows))
    )
    offset = None if covariates.offset is None else covariates.offset.name
    model = _Ordinal(
        outcomes, names, coded.rows, likelihoods, coded.terms, offset, coded.offsets, levels
    ).solved(chain.weights)
    ends = {"y above its lowest level": y > 0, "y below its highest level": y < len(levels) - 1}
    warn_of_lone_cases(model, chain, ends)
    return model


def bind_multinomial(
    covariates: ModelColumns, sample: Sample, chain: Chain, options: Options
) -> MeanRegression:
    """Fit the multinomial logit model."""
    outcomes, y, levels = _read_levels(covariates, sample, chain, options)
    coded = covariates.code(outcomes, sample.n_rows)
    coded.check_size((len(levels) - 1) * len(coded.terms.names))
    names = [f"{level}: {name}" for level in levels[1:] for name in coded.terms.names]
    likelihoods = coded.likelihoods(
        lambda matrix, rows: MultinomialLogit(matrix, names, y[rows], levels)
    )
    model = _Multinomial(outcomes, names, coded.rows, likelihoods, coded.terms, None, None, levels)
    model = model.solved(chain.weights)
    cases = {f"the level {show(level)}": y == k for k, level in enumerate(levels)}
    warn_of_lone_cases(model, chain, cases)
    return model


def _require_order(column: Column) -> None:
    if not is_ordered(column):
        column.refuse_numbers_as_text()
        raise ValueError(
            f"The ordinal family needs an ordered y, but {column.title} holds unordered labels. "
            "Declare their order, as in pandas.Categorical(values, ['low', 'middle', 'high'], "
            "ordered=True) or polars.Enum, or use family='multinomial'."
        )


def _read_levels(
    covariates: ModelColumns, sample: Sample, chain: Chain, options: Options
) -> tuple[Outcomes, Codes, list[Any]]:
    """Return the outcomes, each row's position among the levels of y, and those levels in order."""
    column = sample.y[0]
    if not column.is_numeric():
        column.refuse_numbers_as_text()
    labels = column.categories(MAX_CATEGORIES)
    warn_of_lookalikes(labels)
    coded = Column(column.name, column.title, np.where(labels.codes < 0, np.nan, labels.codes))
    outcomes = read_outcomes(
        replace(sample, y=[coded]), chain.measured, missing=options.missing, gaps=covariates.gaps
    )
    inside, plain = outcomes.domains.inside(sample.n_rows), labels.plain_levels()
    if column.is_numeric():
        column.numbers(inside)  # This refuses an infinite level.
    # A gap in a column of whole numbers makes floats of them.
    plain = [int(v) if isinstance(v, float) and v.is_integer() else v for v in plain]
    order = np.arange(labels.size) if labels.declared is None else labels.declared
    is_present = np.bincount(labels.codes[inside], minlength=labels.size)[order] > 0
    levels, absent = ([plain[k] for k in order[mask]] for mask in (is_present, ~is_present))
    if len(levels) == 1:
        raise ValueError(
            f"{column.title} is {listing(levels)} in every row of the model, which needs two or "
            "more levels."
        )
    if absent and levels:
        _report_absent(column, absent, levels)
    if column.is_categorical and levels:
        _warn_of_unused(sample, labels.plain_levels(), levels)
    position = np.zeros(labels.size + 1, dtype=np.intp)
    position[order[is_present]] = np.arange(len(levels))
    return outcomes, position[labels.codes], levels


def _report_absent(column: Column, absent: list[Any], levels: list[Any]) -> None:
    """Refuse a declared level that the domain lacks. Any other is not taken for a level."""
    fault = f"The level {listing(absent)} of {column.title} is absent from the domain's rows"
    if column.is_categorical:
        raise ValueError(
            f"{fault}, so a coefficient is infinite. Merge it with another level, or remove it "
            "from the column's categories to fit the other levels alone."
        )
    warn(
        f"{fault}, so the model has the levels {listing(levels)} only, and its coefficients may "
        "not compare with another domain's. If you mean that, set it to missing elsewhere.",
        LabelWarning,
    )


def _warn_of_unused(sample: Sample, found: list[Any], levels: list[Any]) -> None:
    """Name the categories that the type of y declares, and that no row has."""
    column, table = sample.y[0], sample.table
    declared = declared_categories(column.data)
    if not declared and column.name in table.names:
        declared = declared_categories(table.native(column.name))
    if unused := [category for category in declared if category not in found]:
        warn(
            f"The level {listing(unused)} of {column.title} is declared but absent from every row, "
            f"so the model and its predictions have the levels {listing(levels)} only. If you mean "
            "that, remove the unused categories.",
            LabelWarning,
        )


@record
class _Categorical(MeanRegression):
    categories: list[Any]

    @property
    def is_logarithmic(self) -> bool:
        return True

    @property
    def references(self) -> str:
        return f"{super().references} {self.categories}"

    def predictors(self, matrix: Any, offset: Floats, coefficients: Floats) -> Predictors:
        """Take the logit of each level's probability."""
        means, gradient = self.mean_prediction(matrix, offset, coefficients)
        others = means @ (1 - np.eye(len(self.categories)))  # Unlike 1 − p, it is never 0.
        slopes = means * others
        derivatives = gradient(sparse.eye_array(len(means), format="csr")) / slopes[..., None]
        return Predictors(means, np.log(means / others), slopes, derivatives)

    def mean_limits(self, values: Floats, below: Floats, above: Floats) -> Floats:
        return np.asarray(expit([values - below, values + above]))


@record
class _Ordinal(_Categorical):
    has_intercept = False

    def attributes(self, values: Floats) -> dict[str, Any]:
        cuts = shaped(self, values)[..., self.is_intercept]
        return super().attributes(values) | {"intercept_": cuts}

    def mean_prediction(
        self, matrix: Any, offset: Floats | float, coefficients: Floats
    ) -> MeanPrediction:
        (intercept,), width = (self.coding.positions or {})[INTERCEPT], len(self.coding.names) - 1
        eta = matrix @ np.insert(coefficients[:width], intercept, 0.0) + offset
        cuts = np.concatenate([[-np.inf], coefficients[width:], [np.inf]])
        below, above = expit(cuts - eta[:, None]), expit(eta[:, None] - cuts)
        # The difference of two cumulative probabilities, in a form that loses no digits.
        means = below[:, 1:] * above[:, :-1] * -np.expm1(-np.diff(cuts))

        def gradient(row_weights: Any) -> Floats:
            densities = (below * above).T
            totals = np.stack([weighted_totals(row_weights, f, matrix) for f in densities], -2)
            by_cuts = totals[..., [intercept]] * np.eye(len(cuts))[:, 1:-1]
            cumulative = np.concatenate([-np.delete(totals, intercept, axis=-1), by_cuts], axis=-1)
            return np.diff(cumulative, axis=-2)

        return MeanPrediction(means, gradient)


@record
class _Multinomial(_Categorical):
    def attributes(self, values: Floats) -> dict[str, Any]:
        values = shaped(self, values)
        shape = (*values.shape[:-1], len(self.categories) - 1, -1)
        return {
            "coef_": values[..., ~self.is_intercept].reshape(shape),
            "intercept_": values[..., self.is_intercept].reshape(shape).sum(axis=-1),
        }

    def mean_prediction(
        self, matrix: Any, offset: Floats | float, coefficients: Floats
    ) -> MeanPrediction:
        n_levels = len(self.categories)
        eta = matrix @ coefficients.reshape(n_levels - 1, -1).T
        means = softmax(np.pad(eta, [(0, 0), (1, 0)]), axis=1)

        def gradient(row_weights: Any) -> Floats:
            def of_level(k: int) -> Floats:
                slopes = -means[:, k] * means.T
                slopes[k] += means[:, k]
                blocks = [weighted_totals(row_weights, slope, matrix) for slope in slopes[1:]]
                return np.concatenate(blocks, axis=-1)

            return np.stack([of_level(k) for k in range(n_levels)], axis=-2)

        return MeanPrediction(means, gradient)
