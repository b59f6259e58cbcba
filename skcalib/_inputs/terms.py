"""A model's covariates, given as a list or a formula, as the columns of a matrix."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcalib._inputs.column import Column
from skcalib._inputs.labels import Labels, warn_of_lookalikes
from skcalib._inputs.table import Table, is_name
from skcalib._support.grouping import indicators
from skcalib._support.limits import MAX_CATEGORIES, MAX_COEFFICIENTS, check_model_size
from skcalib._support.messages import listing, show
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask

INTERCEPT = "Intercept"


class Covariate(NamedTuple):
    """A column, read as numbers or as labels."""

    column: Column
    values: Floats | Labels

    @property
    def gaps(self) -> tuple[str, Mask]:
        """Its title, and where it is missing."""
        title, values = self.column.title, self.values
        return title, values.codes < 0 if isinstance(values, Labels) else np.isnan(values)


@record
class Terms:
    """What turns rows into a model's matrix."""

    #: Each column that is read; for a factor, its levels with the reference first.
    levels: dict[Any, list[Any] | None]
    #: A formula, or what formulaic made of it; None for a list of columns.
    formula: Any = None
    #: The coefficients' names, and the positions of each term's.
    names: Sequence[str] = ()
    positions: dict[str, list[int]] | None = None
    #: Which of formulaic's columns each coefficient has, if they are in another order.
    order: Sequence[int] | None = None
    #: Whether a row's terms depend on that row alone, as ``x - x.mean()`` does not.
    is_by_row: bool = True

    @property
    def learned(self) -> str:
        """What transforms such as ``center(x)`` took from the rows; empty if there are none."""
        state = getattr(self.formula, "transform_state", {})
        return repr({k: v for k, v in state.items() if not k.startswith("C(")} or "").strip("'")

    @classmethod
    def parse(cls, covariates: Any, table: Table) -> "Terms":
        """Find the columns that the option names. Only text that names no column is a formula."""
        if isinstance(covariates, str) and covariates not in table.names:
            formula = _parse(covariates)
            return cls(dict.fromkeys(_variables(formula, covariates, table)), formula)
        is_list = isinstance(covariates, list | tuple | pd.Index)
        names = list(covariates) if is_list else [covariates]
        if not all(map(is_name, names)) or len(set(names)) < len(names):
            raise ValueError("covariates must be a list of different columns' names, or a formula.")
        return cls(dict.fromkeys(names))

    def read(self, table: Table) -> dict[Any, Covariate]:
        """Read the columns; once the terms are fitted, as the kinds that they had then."""
        covariates = {}
        for name, levels in self.levels.items():
            column = table.column(name, "covariates")
            if levels is None and (self.positions is not None or column.is_numeric()):
                covariates[name] = Covariate(column, column.numbers())
            else:
                covariates[name] = Covariate(column, _factor(column))
        return covariates

    def fit(
        self, covariates: dict[Any, Covariate], rows: Mask, n_domains: int = 1
    ) -> tuple["Terms", Any]:
        """Learn the levels that `rows` hold, and return those rows' matrix too."""
        levels = {name: _levels(covariate, rows) for name, covariate in covariates.items()}
        terms = replace(self, levels=levels)
        if self.formula is None:
            names, positions = [INTERCEPT], {INTERCEPT: [0]}
            for name, own in levels.items():
                added = [str(name)] if own is None else [f"{name}[T.{level}]" for level in own[1:]]
                positions[str(name)] = list(range(len(names), len(names) + len(added)))
                names += added
            terms = replace(terms, names=names, positions=positions)
            matrix = terms.matrix(covariates, rows)
        else:
            terms, matrix = terms._fit_formula(covariates, rows)
        if not 0 < len(terms.names) <= MAX_COEFFICIENTS:
            raise ValueError(
                f"The model has {len(terms.names):,} coefficients; it needs from 1 to "
                f"{MAX_COEFFICIENTS:,}. Merge levels, or drop an interaction."
            )
        check_model_size(len(terms.names), n_domains)
        return terms, matrix

    def _fit_formula(self, covariates: dict[Any, Covariate], rows: Mask) -> tuple["Terms", Any]:
        # Main effects are coded first, or an interaction that is written earlier would absorb them.
        by_degree = type(self.formula)(list(self.formula), _ordering="degree")
        matrix, spec = replace(self, formula=by_degree)._evaluate(covariates, rows)
        order: list[int] = []
        positions = {}
        for term in self.formula:
            own = spec.term_indices[term]
            name = INTERCEPT if str(term) == "1" else str(term)
            positions[name] = list(range(len(order), len(order) + len(own)))
            order += own
        terms = Terms(self.levels, spec, [spec.column_names[k] for k in order], positions)
        if order != sorted(order):
            terms, matrix = replace(terms, order=order), matrix[:, order]
        if any(f.eval_method.value == "python" for term in self.formula for f in term.factors):
            terms = replace(terms, is_by_row=terms._repeats(covariates, rows, matrix))
        return terms, matrix

    def _repeats(self, covariates: dict[Any, Covariate], rows: Mask, matrix: Any) -> bool:
        """Say whether the first row and the last, each by itself, get their rows of `matrix`."""
        places = rows.nonzero()[0]
        for k in (0, len(places) - 1):
            try:
                alone = self.matrix(covariates, np.arange(len(rows)) == places[k])
            except ValueError:
                return False
            if abs(alone - matrix[[k]]).max() > 1e-9 * abs(alone).max():
                return False
        return True

    def matrix(self, covariates: dict[Any, Covariate], rows: Mask) -> Any:
        """Return the matrix of `rows`: sparse if there are factors, and otherwise dense."""
        if self.formula is not None:
            matrix = self._evaluate(covariates, rows)[0]
            return matrix if self.order is None else matrix[:, self.order]
        blocks: list[Any] = [np.ones(np.count_nonzero(rows))]
        for name, levels in self.levels.items():
            values = self._values(name, covariates[name], rows)
            blocks.append(values if levels is None else indicators(values, len(levels))[:, 1:])
        if not any(self.levels.values()):
            return np.array(blocks).T
        columns = [block if block.ndim == 2 else block[:, None] for block in blocks]
        return sparse.hstack([sparse.csc_array(block) for block in columns], format="csc")

    def _values(self, name: Any, covariate: Covariate, rows: Mask) -> Any:
        """Return numbers, or a factor's positions among its fitted levels."""
        values, levels = covariate.values, self.levels[name]
        if not isinstance(values, Labels):
            return values if rows.all() else values[rows]
        position = {level: i for i, level in enumerate(levels or ())}
        codes = np.array([position.get(v, -1) for v in values.plain_levels()])[values.codes[rows]]
        if codes.min() < 0:
            unseen = values.levels[np.unique(values.codes[rows][codes < 0])]
            raise ValueError(
                f"{values.title} holds {listing(unseen)}, a level unseen when the model was "
                f"fitted. It has coefficients for {listing(levels or [])}."
            )
        return codes

    def _evaluate(self, covariates: dict[Any, Covariate], rows: Mask) -> tuple[Any, Any]:
        from formulaic.errors import DataMismatchWarning, FormulaicError  # type: ignore[import-untyped]

        text, data = str(getattr(self.formula, "formula", self.formula)), {}
        for name, levels in self.levels.items():
            values = self._values(name, covariates[name], rows)
            if levels is not None:
                values = pd.Categorical.from_codes(values, pd.Index(levels, dtype=object), True)
            elif re.search(rf"\bC\(`?{re.escape(name)}`?[,)]", text) and not (values % 1).any():
                values = values.astype(np.int64)  # So that the levels are named 2, not 2.0.
            data[name] = values
        has_factors = any(self.levels.values()) or "C(" in text
        frame = pd.DataFrame(data, index=pd.RangeIndex(np.count_nonzero(rows)), copy=False)
        options = {"output": "sparse" if has_factors else "numpy", "na_action": "ignore"}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                found = self.formula.get_model_matrix(frame, context={}, **options)
        except (FormulaicError, DataMismatchWarning, ValueError) as error:
            cause = "meets an unseen level" if "categories" in str(error) else "cannot be evaluated"
            hint = " Put a term that gives text inside C()." * ("dtype <U" in str(error))
            raise ValueError(f"The formula {text!r} {cause}: {error}{hint}") from None
        matrix, spec = found.__wrapped__, found.model_spec
        matrix = (sparse.csc_array if has_factors else np.asarray)(matrix, dtype=float)
        undefined = ~np.isfinite(np.asarray(matrix.sum(axis=0)).ravel())
        if undefined.any():
            raise ValueError(
                f"The term {listing(np.array(spec.column_names)[undefined])} is infinite or "
                "undefined in some rows, as the log of 0 is. Change it, or set domain=."
            )
        return matrix, spec


def _factor(column: Column) -> Labels:
    column.refuse_numbers_as_text()
    labels = column.categories(MAX_CATEGORIES)
    warn_of_lookalikes(labels)
    return labels


def _levels(covariate: Covariate, rows: Mask) -> list[Any] | None:
    labels = covariate.values
    if not isinstance(labels, Labels):
        return None
    is_used, levels = np.bincount(labels.codes[rows], minlength=labels.size), labels.plain_levels()
    order = range(labels.size) if labels.declared is None else labels.declared
    used = [levels[i] for i in order if is_used[i]]
    if len(used) < 2:
        raise ValueError(
            f"{labels.title} is {listing(used)} in every row of the model, so it is collinear "
            "with the intercept. Leave it out."
        )
    return used


def _parse(text: str) -> Any:
    from formulaic import Formula, SimpleFormula  # type: ignore[import-untyped]
    from formulaic.errors import FormulaicError

    try:
        formula = Formula(text, _ordering="none")
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"covariates is neither a column of X nor a formula: {show(text)}. {error}"
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"covariates takes only the right side of a formula; got {text!r}. Pass the response "
            "to fit as y."
        )
    return formula


def _variables(formula: Any, text: str, table: Table) -> list[str]:
    """Name the columns that a formula reads."""
    bare = [f.expr for term in formula for f in term.factors if f.eval_method.value == "lookup"]
    # formulaic overlooks the arguments of transforms that keep a state, such as center(x).
    words = re.findall(r"`([^`]+)`|(?<![\w.'\"])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))", text)
    inside = [name for pair in words for name in pair if name and name in table.names]
    return list(dict.fromkeys(bare + inside))
