"""A model's covariates, given as a list or a formula, as the columns of a matrix.

`Terms.parse` finds the columns, `read` reads them, and `fit` learns levels and transforms from
the model's rows. `matrix` then codes any rows in the same way, as rows × coefficients.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcalib._inputs.column import Column, is_huge, to_column
from skcalib._inputs.expressions import Expression, Learned
from skcalib._inputs.factors import (
    CategoricalFactor,
    Factor,
    NumericFactor,
    interact,
    learn_factor,
    level_positions,
    used_levels,
)
from skcalib._inputs.formula import (
    INTERCEPT,
    Product,
    Term,
    column_factor,
    parse_formula,
    plan_products,
)
from skcalib._inputs.labels import Labels, plain, warn_of_lookalikes
from skcalib._inputs.slopes import Range, differentiate
from skcalib._inputs.table import Table, is_name
from skcalib._support.limits import MAX_CATEGORIES, check_model_size
from skcalib._support.messages import listing, near_match, show, warn
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib.exceptions import LabelWarning

__all__ = ["INTERCEPT", "Covariate", "CovariatesByName", "Terms"]


class Covariate(NamedTuple):
    """A column, read as numbers or as labels."""

    column: Column
    values: Floats | Labels

    @property
    def gaps(self) -> tuple[str, Mask]:
        """Its title, and where it is missing."""
        title, values = self.column.title, self.values
        return title, values.codes < 0 if isinstance(values, Labels) else np.isnan(values)

    def on(self, rows: Mask) -> Floats | Labels:
        """Return the values of `rows`. Only there is an infinity refused."""
        values, is_whole = self.values, rows.all()
        if isinstance(values, Labels):
            labels = values if is_whole else replace(values, codes=values.codes[rows])
            if labels.codes.min(initial=0) < 0:
                raise ValueError(f"{labels.title} is missing in a row that the model needs.")
            return labels
        self.column.refuse_huge(is_huge(values), rows)
        return values if is_whole else values[rows]


#: The columns that a model reads, by name.
CovariatesByName = dict[Any, Covariate]


@record
class Terms:
    """What turns rows into a model's matrix. `fit` fills in the fields that have defaults."""

    #: Each column that is read; once fitted, a column of labels has its levels, in order.
    levels: dict[Any, list[Any] | None]
    expressions: Sequence[Expression]
    terms: Sequence[Term]
    #: For each expression, how it is coded and what it learned from the fitted rows.
    factors: Sequence[Factor] = ()
    states: Sequence[Learned] = ()
    #: The fitted range of each numeric column that code reads.
    ranges: dict[Any, Range] = field(default_factory=dict)
    #: For each term, the products of factors that make its columns.
    products: Sequence[Sequence[Product]] = ()
    #: The coefficients' names, and the positions of each term's.
    names: Sequence[str] = ()
    positions: dict[str, list[int]] | None = None
    #: Whether a row's terms depend on that row alone, as ``x.rank()`` does not.
    is_by_row: bool = True

    @property
    def learned(self) -> str:
        """What ``center(x)`` and formulaic's other transforms took from the rows, if anything.

        A summary that the formula spells out, such as ``x.mean()``, is the user's definition of
        the term in any sample, and does not count.
        """
        found = [value for state in self.states for value in state.values()]
        found = [value for value in found if isinstance(value, dict) and value]
        return repr(found) if found else ""

    @property
    def references(self) -> str:
        """The levels of each factor, which fix what its coefficients are measured from."""
        return repr({f.name: f.levels for f in self.factors if isinstance(f, CategoricalFactor)})

    @classmethod
    def parse(cls, covariates: Any, table: Table) -> "Terms":
        """Find the columns that the option names. Only text that names no column is a formula."""
        if isinstance(covariates, str) and covariates not in table.names:
            expressions, terms = parse_formula(covariates, table.names)
        else:
            is_list = isinstance(covariates, list | tuple | pd.Index)
            names = list(covariates) if is_list else [covariates]
            if not all(map(is_name, names)) or len(set(names)) < len(names):
                raise ValueError(
                    "covariates must be a list of different columns' names, or a formula."
                )
            expressions = [column_factor(name) for name in names]
            terms = [Term(INTERCEPT), *(Term(e.name, (k,)) for k, e in enumerate(expressions))]
        columns = [column for expression in expressions for column in expression.columns]
        return cls(dict.fromkeys(columns), expressions, terms)

    def read(self, table: Table) -> CovariatesByName:
        """Read the columns; once the terms are fitted, as the kinds that they had then."""
        covariates, is_fitted = {}, self.positions is not None
        for name, levels in self.levels.items():
            column = table.column(name, "covariates")
            if levels is None and (is_fitted or column.is_numeric()):
                covariates[name] = Covariate(column, column.floats())
            else:
                if not (is_fitted or self._is_always_categorised(name)):
                    column.refuse_numbers_as_text()
                labels = column.categories(MAX_CATEGORIES)
                warn_of_lookalikes(labels)
                covariates[name] = Covariate(column, labels)
            if not is_fitted and covariates[name].gaps[1].all():
                raise ValueError(f"{column.title} is missing in every row. Leave it out.")
        if not is_fitted:
            for expression in self.expressions:
                for name, value in expression.comparisons:
                    _warn_if_misspelt(covariates[name], value, expression.name)
        return covariates

    def _is_always_categorised(self, name: Any) -> bool:
        return all(e.is_categorised_column for e in self.expressions if name in e.columns)

    def fit(
        self, covariates: CovariatesByName, rows: Mask, n_domains: int = 1
    ) -> tuple["Terms", Any]:
        """Learn the levels and transforms of `rows`, and return those rows' matrix too.

        A model that is too large for `n_domains` levels of `by` is refused before it is built.
        """
        columns = {name: covariate.on(rows) for name, covariate in covariates.items()}
        levels = {n: used_levels(c) if isinstance(c, Labels) else None for n, c in columns.items()}
        transformed = {name for e in self.expressions if e.code is not None for name in e.columns}
        ranges = {
            name: Range(x.min(), x.max(), x.std())
            for name, x in columns.items()
            if name in transformed and not isinstance(x, Labels)
        }
        terms = replace(self, levels=levels, ranges=ranges)
        terms, values = terms._learn(columns, int(rows.sum()), n_domains)
        terms = terms._name_coefficients(n_domains)
        return terms, terms._build(values, int(rows.sum()))

    def _learn(
        self, columns: dict[Any, Any], n_rows: int, n_domains: int
    ) -> tuple["Terms", list[Any]]:
        """Evaluate each factor. Splines come last, once their declared widths have passed."""
        count = len(self.expressions)
        values: list[Any] = [None] * count
        factors: list[Any] = [None] * count
        states: list[Learned] = [{} for _ in range(count)]
        is_by_row = [True] * count

        def learn(k: int) -> None:
            expression = self.expressions[k]
            if expression.code is None:
                values[k] = columns[expression.columns[0]]
            else:
                series = self._series(expression, columns)
                values[k], states[k], is_by_row[k] = expression.fit(series, n_rows)
            factors[k] = self._describe(expression, values[k], n_rows)

        widths = []
        for k, expression in enumerate(self.expressions):
            if expression.is_basis:
                widths.append(expression.least_width(self._series(expression, columns), n_rows))
            else:
                learn(k)
                widths.append(len(factors[k].names(is_reduced=False)))
        check_model_size(_least_coefficients(self.terms, widths, factors), n_domains)
        for k in range(count):
            if factors[k] is None:
                learn(k)
        return replace(self, factors=factors, states=states, is_by_row=all(is_by_row)), values

    def _describe(self, expression: Expression, values: Any, n_rows: int) -> Factor:
        is_column = expression.code is None or expression.is_categorised_column
        if expression.code is None and not isinstance(values, Labels):
            return NumericFactor(expression.name)
        factor = learn_factor(expression.name, values, n_rows, is_column=is_column)
        levels = self.levels[expression.columns[0]] if is_column else None
        if levels is not None and len(levels) < 2:
            raise ValueError(
                f"covariates (column {show(expression.columns[0])}) is {listing(levels)} in every "
                "row of the model, so it is collinear with the intercept. Leave it out."
            )
        return factor

    def _series(self, expression: Expression, columns: dict[Any, Any]) -> list[pd.Series]:
        """Return the columns as a formula's code sees them: floats, or ordered categories."""
        series = []
        for name in expression.columns:
            values, levels = columns[name], self.levels[name]
            if levels is not None:
                categories = pd.Index(levels, dtype=object, tupleize_cols=False)
                positions = level_positions(values, levels)
                values = pd.Categorical.from_codes(positions, categories, ordered=True)
            series.append(pd.Series(values, name=name, copy=False))
        return series

    def _name_coefficients(self, n_domains: int) -> "Terms":
        products = plan_products(self.terms, [factor.spans_intercept for factor in self.factors])
        parts = [
            [[self.factors[k].names(is_reduced) for k, is_reduced in each] for each in term]
            for term in products
        ]
        size = sum(math.prod(map(len, each)) for term in parts for each in term)
        check_model_size(size, n_domains)
        if not size:
            raise ValueError("The model has no coefficients; it needs at least 1.")
        names: list[str] = []
        positions = {}
        for term, term_parts in zip(self.terms, parts, strict=True):
            start = len(names)
            for each in term_parts:  # The first factor's columns change fastest.
                names += [":".join(p[::-1]) if p else INTERCEPT for p in product(*each[::-1])]
            positions[term.name] = list(range(start, len(names)))
        for kind, given in (("coefficients", names), ("terms", [t.name for t in self.terms])):
            if repeated := [name for name, times in Counter(given).items() if times > 1]:
                raise ValueError(
                    f"Two {kind} would both be named {listing(repeated)}. Rename a column or a "
                    "level."
                )
        return replace(self, products=products, names=names, positions=positions)

    def matrix(self, covariates: CovariatesByName, rows: Mask) -> Any:
        """Return the matrix of `rows`: sparse if a factor has levels, and otherwise dense."""
        return self._matrix_of(self._columns(covariates, rows), int(rows.sum()))

    def levels_of(self, name: Any) -> list[Any] | None:
        """Return a column's fitted levels, also where ``C()`` made them; None for numbers."""
        for expression, factor in zip(self.expressions, self.factors, strict=True):
            is_categorised = expression.is_categorised_column and expression.columns[0] == name
            if is_categorised and self.levels[name] is None:
                assert isinstance(factor, CategoricalFactor)  # C() gives no other kind.
                return factor.levels
        return self.levels[name]

    def matrix_at(self, covariates: CovariatesByName, rows: Mask, name: Any, value: Any) -> Any:
        """Return the matrix of `rows` as if the column `name` were `value` in each of them.

        A numeric column also takes an array, with one number for each of `rows`.
        """
        n_rows, title = int(rows.sum()), f"The value for {show(name)}"
        columns = self._columns(covariates, rows)
        given = to_column(name, title, value if np.ndim(value) else [value])
        if self.levels[name] is None:
            columns[name] = np.resize(given.numbers(), n_rows)
        else:
            labels = given.labels()
            if labels.codes.min() < 0:
                raise ValueError(f"{title} is missing. Give one of its levels.")
            columns[name] = replace(labels, codes=np.resize(labels.codes, n_rows))
        return self._matrix_of(columns, n_rows)

    def slope_matrix(
        self, covariates: CovariatesByName, rows: Mask, name: Any, value: Any = None
    ) -> Any:
        """Return the derivative of the matrix of `rows` in the numeric column `name`.

        It is taken at `value` if that is given, and otherwise at each row's number.
        """
        columns, n_rows = self._columns(covariates, rows), int(rows.sum())
        for expression, factor in zip(self.expressions, self.factors, strict=True):
            if name in expression.columns and isinstance(factor, CategoricalFactor):
                raise ValueError(
                    f"{show(name)} has no slope, since the term {factor.name!r} is made of "
                    "categories. Compare its levels, or chosen values, instead."
                )
        if self.levels[name] is not None:
            raise ValueError(f"{show(name)} has no slope, since it holds labels.")
        x = columns[name] if value is None else np.resize(np.asarray(value, dtype=float), n_rows)
        slopes, is_steep = differentiate(
            lambda moved: self._matrix_of(columns | {name: moved}, n_rows), x, self.ranges.get(name)
        )
        if is_steep.any():
            raise ValueError(
                f"{show(name)} has no slope, since {listing(np.array(self.names)[is_steep])} "
                "jumps or is vertical at one of its values. Compare chosen values instead."
            )
        return slopes

    def _columns(self, covariates: CovariatesByName, rows: Mask) -> dict[Any, Any]:
        return {name: covariates[name].on(rows) for name in self.levels}

    def _matrix_of(self, columns: dict[Any, Any], n_rows: int) -> Any:
        values = [
            columns[expression.columns[0]]
            if expression.code is None
            else expression.evaluate(self._series(expression, columns), n_rows, state)
            for expression, state in zip(self.expressions, self.states, strict=True)
        ]
        return self._build(values, n_rows)

    def _build(self, values: Sequence[Any], n_rows: int) -> Any:
        """Multiply the evaluated factors out, term by term."""
        read: list[Any] = [f.read(v, n_rows) for f, v in zip(self.factors, values, strict=True)]
        blocks = []
        for term, products in zip(self.terms, self.products, strict=True):
            for each in products:
                coded = [self.factors[k].columns(read[k], is_reduced) for k, is_reduced in each]
                block = interact(coded) if coded else np.ones((n_rows, 1))
                blocks.append(block if term.scale == 1 or not coded else term.scale * block)
        if any(map(sparse.issparse, blocks)):
            return sparse.hstack([sparse.csc_array(block) for block in blocks], format="csc")
        return np.concatenate([block.T for block in blocks]).T


def _warn_if_misspelt(covariate: Covariate, value: Any, term: str) -> None:
    """Warn if a term tests a column for a value that it lacks, but that resembles one it has."""
    values = covariate.values
    if isinstance(values, Labels):
        levels = values.plain_levels()
        near = None if plain(value) in levels else near_match(value, levels)
        found = None if near is None else f"holds {show(near)}"
    else:
        found = "holds numbers" if isinstance(value, str) else None
    if found is not None:
        warn(
            f"The term {term!r} looks for {show(value)}, which no row has; "
            f"{covariate.column.title} {found}. Labels must agree in type, case and spaces.",
            LabelWarning,
        )


def _least_coefficients(
    terms: Sequence[Term], widths: Sequence[int], factors: Sequence[Factor | None]
) -> int:
    """Bound the number of coefficients from below, given each factor's columns in full.

    The model spans each term in full, and each term adds at least its reduced columns.
    """
    reduced = [
        width - 1 if factor is None or factor.spans_intercept else width
        for width, factor in zip(widths, factors, strict=True)
    ]
    in_full = [math.prod(widths[k] for k in term.factors) for term in terms]
    added = [math.prod(reduced[k] for k in term.factors) for term in terms]
    return max([sum(added), *in_full])
