"""What the models with a formula share: reading their covariates, and predicting from them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skcalib._inputs.column import Column
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table
from skcalib._inputs.terms import INTERCEPT, Covariate, Terms
from skcalib._statistics.labels import shaped
from skcalib._statistics.likelihoods.matrix import ModelMatrix
from skcalib._statistics.likelihoods.newton import Likelihood
from skcalib._statistics.model import Model
from skcalib._statistics.outcomes import Outcomes, check_size
from skcalib._support.grouping import members, to_dense
from skcalib._support.limits import check_model_size
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask


@record
class ModelColumns:
    """A model's columns, read but not yet coded, since their gaps decide which rows it has."""

    terms: Terms
    columns: dict[Any, Covariate]
    offset: Column | None

    @classmethod
    def read(cls, sample: Sample, covariates: Any, offset: Any = None) -> "ModelColumns":
        """Read the columns that the options name."""
        terms = Terms.parse(covariates, sample.table)
        column = None if offset is None else sample.table.column(offset, "offset")
        return cls(terms, terms.read(sample.table), column)

    @property
    def gaps(self) -> list[tuple[str, Mask]]:
        """Each column's title, and where it is missing."""
        gaps = [covariate.gaps for covariate in self.columns.values()]
        if self.offset is not None:
            gaps.append((self.offset.title, np.isnan(self.offset.floats())))
        return gaps

    def code(self, outcomes: Outcomes, n_rows: int) -> "CodedColumns":
        """Build the model matrix of the rows that are in some domain."""
        inside = outcomes.domains.inside(n_rows)
        if not inside.any():
            raise ValueError("The domain holds no row with every value that the model needs.")
        # A level of `by` that has no row in the domain holds no matrices.
        n_fits = int(np.count_nonzero(outcomes.domains.counts(n_rows)))
        terms, matrix = self.terms.fit(self.columns, inside, n_domains=n_fits)
        if (is_empty := np.asarray(abs(matrix).sum(axis=0)).ravel() == 0).any():
            raise ValueError(
                f"The terms {listing(np.array(terms.names)[is_empty])} are collinear: they are "
                "zero in every row, as for a pair of levels that never meet. Drop or merge them."
            )
        offsets = None if self.offset is None else self.offset.numbers(inside).copy()
        coded = CodedColumns(terms, matrix, inside, outcomes.domains.rows(), offsets, n_fits)
        coded.check_size(len(terms.names))
        return coded


@record
class CodedColumns:
    """The model matrix of the rows that `inside` marks, and each domain's rows of the sample."""

    terms: Terms
    matrix: Any
    inside: Mask
    rows: Sequence[Codes | slice]
    offsets: Floats | None
    #: The number of domains that have rows.
    n_fits: int

    def check_size(self, n_coefficients: int) -> None:
        """Refuse a model of so many coefficients if it is past a limit."""
        check_model_size(n_coefficients, self.n_fits)
        check_size(len(self.rows), n_coefficients)

    @property
    def intercept(self) -> int | None:
        """The intercept's column."""
        return (self.terms.positions or {}).get(INTERCEPT, [None])[0]

    def slope_names(self, substitute: str) -> list[str]:
        """Name the other columns, for a model in which `substitute` absorbs the intercept."""
        if self.intercept is None:
            raise ValueError(
                f"Leave '0 +' or '- 1' out of the formula: the intercept is replaced by "
                f"{substitute} in any case."
            )
        return [name for j, name in enumerate(self.terms.names) if j != self.intercept]

    def offset(self, rows: Codes | slice) -> Floats | float:
        """Return some rows' offsets."""
        return 0.0 if self.offsets is None else self.offsets[rows]

    def likelihoods(
        self, make: Callable[[ModelMatrix, Codes | slice], Likelihood]
    ) -> list[Likelihood | None]:
        """Call `make` with each domain's matrix and rows; None for a domain without rows."""
        names, intercept = self.terms.names, self.intercept
        if len(self.rows) == 1:
            return [make(ModelMatrix.of(self.matrix, names, intercept), self.rows[0])]
        matrix = self.matrix.tocsr() if sparse.issparse(self.matrix) else self.matrix
        position = self.inside.cumsum() - 1
        return [
            make(ModelMatrix.of(matrix[position[rows]], names, intercept), rows)
            if len(position[rows])
            else None
            for rows in self.rows
        ]


class MeanPrediction(NamedTuple):
    """Fitted means, rows × K. K is 1, or the number of levels of y.

    `gradient(row_weights)` is the derivative of ``row_weights @ means`` by the coefficients, as
    K × coefficients. Given a matrix of m × rows, dense or sparse, it returns m × K × coefficients.
    """

    means: Floats
    gradient: Callable[[Any], Floats]


class Predictors(NamedTuple):
    """Fitted means on the scale where they get limits. Each array begins with rows × K."""

    means: Floats
    values: Floats
    #: The derivatives of the means by the values, and of the values by the coefficients.
    slopes: Floats
    derivatives: Floats


def weighted_totals(row_weights: Any, factors: Floats, matrix: Any) -> Floats:
    """Return `row_weights` @ diag(`factors`) @ `matrix`, for a vector or a matrix of weights."""
    if sparse.issparse(row_weights):
        return to_dense(row_weights.multiply(factors).tocsr() @ matrix)
    return np.asarray((row_weights * factors) @ matrix)


@record
class Regression(Model):
    """A model whose parameters are the coefficients of `coding`'s columns."""

    coding: Terms

    name = "coefficient"
    #: False if cut points or a baseline hazard take the place of the matrix's intercept.
    has_intercept = True

    @property
    def lost_df(self) -> int:  # type: ignore[override]
        return len(self.coding.names) - 1

    @property
    def learned(self) -> str:
        return self.coding.learned

    @property
    def references(self) -> str:
        return self.coding.references

    @property
    def _result_columns(self) -> Codes:
        return next(each for each in self.equations if isinstance(each, Likelihood)).result_columns

    @property
    def is_intercept(self) -> Mask:
        """Whether each result is an intercept or a cut point."""
        return np.asarray(self._result_columns == (self.coding.positions or {}).get(INTERCEPT, -1))

    @cached_property
    def terms(self) -> dict[Any, list[int]]:
        results = members(self._result_columns, len(self.coding.names))
        return {
            term: sorted(j for column in columns for j in results[column].tolist())
            for term, columns in (self.coding.positions or {}).items()
            if self.has_intercept or term != INTERCEPT
        }

    def attributes(self, values: Floats) -> dict[str, Any]:
        return {"coef_": shaped(self, values)[..., ~self.is_intercept]}


@record
class MeanRegression(Regression):
    """A regression that predicts the mean of y, or the probability of each of its levels."""

    #: The name of the offset's column, and its values in all the sample's rows.
    offset: Any
    offsets: Floats | None
    #: The levels of y; None if y is a number.
    categories: list[Any] | None

    def mean_prediction(
        self, matrix: Any, offset: Floats | float, coefficients: Floats
    ) -> MeanPrediction:
        """Predict for the rows of a model matrix, from one domain's `coefficients`."""
        raise NotImplementedError

    def predictors(self, matrix: Any, offset: Floats, coefficients: Floats) -> Predictors:
        """Predict on the scale of the link, with each row's derivatives."""
        raise NotImplementedError

    def mean_limits(self, values: Floats, below: Floats, above: Floats) -> Floats:
        """Turn limits so far `below` and `above` the predictors' values into those of the means."""
        raise NotImplementedError

    def read_rows(self, table: Table) -> tuple[Any, Floats | float]:
        """Return the model matrix and the offsets of new rows."""
        if not self.coding.is_by_row:
            raise ValueError(
                "A term of the formula depends on the other rows, as x.rank() does, so it "
                "would mean something else in new ones. Make it a column."
            )
        covariates = self.coding.read(table)
        for covariate in covariates.values():
            title, missing = covariate.gaps
            table.require(missing, title)
        matrix = self.coding.matrix(covariates, np.ones(table.n_rows or 0, dtype=bool))
        return matrix, 0.0 if self.offset is None else table.numbers(self.offset, "offset")

    def predict(self, table: Table, values: Floats) -> Floats:
        """Return rows × domains × levels of y, without the axes that the model lacks."""
        matrix, offset = self.read_rows(table)
        means = np.stack([self.mean_prediction(matrix, offset, row).means for row in values], 1)
        means = means[..., 0] if self.categories is None else means
        return means[:, 0] if self.outcomes.levels is None else means
