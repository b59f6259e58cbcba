"""Totals and ratios in every replicate of a lazy frame, added up by its engine.

The rows are grouped into *cells*: by the columns of ``by=`` and ``domain=``, by the categories of
``y``, and by which numbers are missing. A cell then lies in one domain, and each category's
indicator is constant in it. For each replicate r and cell c the engine returns

    Σ_{i in c} w_ri    and    Σ_{i in c} w_ri x_i    for each numeric column x,

as an array of replicates × cells × (1 + numeric columns). No weight leaves the engine, and the
order of the rows plays no part.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from skcalib._inputs.column import to_column
from skcalib._inputs.engines import as_float
from skcalib._inputs.labels import Labels
from skcalib._inputs.lazy import CHANGED, SIGNATURE, LazyRows
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Statistic
from skcalib._statistics.linear import Ratio, Total
from skcalib._statistics.outcomes import Domains
from skcalib._support.grouping import cross, indicators, representatives, sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask

# Past this many sums (128 MiB), reading the columns takes less memory.
_MOST_SUMS = 2**24
# One query adds up about this many columns, and this many replicates at least.
_QUERY_WIDTH, _LEAST_REPLICATES = 64, 8
# The engine's sums reproduce those of the rows' signatures to this share of their size.
_SAME_SUM = 1e-9
# A signature is arbitrary from about this digit on.
_DIGITS = 1e7


class ReplicateSums(NamedTuple):
    """A statistic in every replicate, and the sum of each replicate's weights."""

    values: Floats
    bases: Floats
    totals: Floats


@record
class EngineSums:
    """A fit's lazy frame, and the names of the columns that choose its results' rows."""

    rows: LazyRows
    selectors: Sequence[Any]
    denominator: Any

    @classmethod
    def of(cls, sample: Sample) -> "EngineSums | None":
        """Return None unless the sample has replicate weights in a lazy frame."""
        rows = sample.table.lazy
        if rows is None or not rows.replicates:
            return None
        selectors = [*sample.by_names, *([] if sample.domain is None else [sample.domain.name])]
        return cls(rows, selectors, None if sample.denominator is None else sample.denominator.name)

    def evaluate(self, statistic: Statistic) -> ReplicateSums | None:
        """Return None for a statistic that these sums do not give."""
        if not (isinstance(statistic, Ratio) and statistic.is_linear) or statistic.is_inverted:
            return None
        cells, domains = self._cells(statistic), statistic.domains
        n_sums = len(self.rows.replicates) * cells.size * (1 + len(cells.numbers))
        domain = cells.constant(domains.codes(len(self.rows)))
        if domain is None or n_sums > _MOST_SUMS:
            return None
        is_used = domain < domains.size
        base = np.ones(len(self.rows)) if statistic.base is None else statistic.base
        terms = [cells.express(base, is_used)]
        terms += [cells.express(column, is_used) for column in statistic.columns]
        if any(term is None for term in terms):
            return None
        table = cells.add_up(is_used)
        used, to_domains = table[:, is_used], indicators(domain[is_used], domains.size)
        bases, *totals = (
            (used[:, :, position] * factors[is_used]) @ to_domains
            for position, factors in filter(None, terms)
        )
        bases[bases == 0] = np.nan
        divisor = statistic.divisor if isinstance(statistic, Total) else bases[..., None]
        return ReplicateSums(np.stack(totals, -1) / divisor, bases, table[:, :, 0].sum(axis=1))

    def mixtures(self, statistic: Statistic, domains: Domains) -> Floats | None:
        """Add up each domain's rows for `ranks`; None if the statistic's cells cut across them.

        A row's arbitrary coefficient comes from the last digits of its signature.
        """
        rows, cells = self.rows, self._cells(statistic)
        domain = cells.constant(domains.codes(len(rows)))
        if domain is None or len(rows.replicates) * cells.size > _MOST_SUMS:
            return None
        digits = (rows.signature().abs() * float(_DIGITS / np.abs(rows.signatures).mean())) % 2
        coefficient = nw.when(digits < 1).then(digits - 2).otherwise(digits)
        products = [as_float(name) * nw.col(SIGNATURE) for name in rows.replicates]
        totals = cells.query(rows.replicates, products, [coefficient.alias(SIGNATURE)])
        return np.asarray(totals @ indicators(domain, domains.size + 1)).T

    def _cells(self, statistic: Statistic) -> "_Cells":
        outcomes, categories = statistic.outcomes, list(self.selectors)
        numeric = [] if self.denominator is None else [self.denominator]
        for name, is_flag in zip(outcomes.origins, outcomes.is_boolean, strict=False):
            if not self.rows.holds(name):  # It was made, as a test's crossed cells are.
                continue
            is_number = not is_flag and self.rows.schema[name].is_numeric()
            (numeric if is_number else categories).append(name)
        return _Cells(self.rows, list(dict.fromkeys(categories)), list(dict.fromkeys(numeric)))


class _Cells:
    """Each row's cell, found from the collected columns, and the query that finds the same."""

    def __init__(self, rows: LazyRows, categories: list[Any], numeric: list[Any]) -> None:
        self.rows, self.names = rows, [*categories, *numeric]
        self.numbers: dict[Any, Any] = {}
        self.keys = [nw.col(name) for name in categories]
        factors = [_column(rows.get_column(name)).labels() for name in categories]
        for name in numeric:
            self.numbers[name], is_missing, _ = _column(rows.get_column(name)).screened()
            if is_missing is not None:
                self.keys.append(as_float(name).is_null() | as_float(name).is_nan())
                factors.append(_column(is_missing).labels())
        self.codes, self.size = np.zeros(len(rows), dtype=np.intp), 1
        for factor in factors:
            self.codes, cells, _ = cross(self.codes, self.size, factor.codes + 1, factor.size + 1)
            self.size = len(cells)
        self.members = representatives(self.codes, self.size)
        self._by_labels = {key: n for n, key in enumerate(_label_rows(factors, self.members))}

    def constant(self, values: Any) -> Any:
        """Return each cell's value, or None if `values` vary within a cell."""
        by_cell = values[self.members]
        return by_cell if np.array_equal(by_cell[self.codes], values) else None

    def express(self, values: Floats, is_used: Mask) -> tuple[int, Floats] | None:
        """Write `values` as a factor for each cell times one of the summed columns, 0 for 1.

        Only the cells that are used count. Return None if there is no such column.
        """
        factors, is_ignored = values[self.members], ~is_used[self.codes]
        if (is_ignored | (factors[self.codes] == values)).all():
            return 0, factors
        for position, numbers in enumerate(self.numbers.values(), 1):
            if (is_ignored | (numbers == values)).all():
                return position, np.ones(self.size)
        return None

    def add_up(self, is_used: Mask) -> Floats:
        """Return the engine's sums, once those of the cells that are used have been checked."""
        names, width = self.rows.replicates, 1 + len(self.numbers)
        step = max(_QUERY_WIDTH // width, _LEAST_REPLICATES)
        totals = []
        for start in range(0, len(names), step):
            batch, products = names[start : start + step], []
            for weight in map(as_float, batch):
                products += [weight, *(weight * as_float(name) for name in self.numbers)]
            totals.append(self.query(batch, products))
        table = np.concatenate(totals).reshape(len(names), width, self.size).swapaxes(1, 2)
        # The signature is linear in the replicates, so its sums follow from theirs.
        coefficients, signatures = self.rows.coefficients, self.rows.signatures
        for position, numbers in enumerate([1.0, *self.numbers.values()]):
            terms, found = signatures * numbers, table[:, is_used, position]
            gaps = coefficients @ found - sums(self.codes, terms, self.size)[is_used]
            sizes = sums(self.codes, np.abs(terms, out=terms), self.size)[is_used]
            if not (np.abs(gaps) <= _SAME_SUM * (sizes + coefficients @ np.abs(found))).all():
                raise ValueError(CHANGED.format("its weighted sums are not those of that read."))
        return table

    def query(
        self, replicates: Sequence[Any], products: Sequence[nw.Expr], added: Sequence[nw.Expr] = ()
    ) -> Floats:
        """Have the engine add up `products` of some `replicates`; return products × cells.

        The products may use the columns that are `added`.
        """
        keys = {f"key {k}": key for k, key in enumerate(self.keys or [nw.lit(0)])}
        terms = {f"sum {k}": product for k, product in enumerate(products)}

        def query(frame: Any) -> Any:
            frame = frame.with_columns(*added) if added else frame
            return frame.select(**terms, **keys).group_by(*keys).agg(nw.col(*terms).sum())

        found = self.rows.engine.run([*self.names, *replicates], query)
        factors = [_column(found.get_column(key)).labels() for key in keys] if self.keys else []
        labels = _label_rows(factors, np.arange(len(found)))
        if not self._by_labels.keys() >= set(labels):
            raise ValueError(CHANGED.format("it has labels that it did not have."))
        # Several groups may be one cell: Dask's partitions, or those of null and of NaN.
        to_cells = indicators(np.array([self._by_labels[key] for key in labels]), self.size)
        totals = np.array([found.get_column(name).to_numpy() for name in terms], dtype=float)
        return np.asarray(totals @ to_cells)


def _column(values: Any) -> Any:
    return to_column("", "X", values)


def _label_rows(factors: Sequence[Labels], rows: Codes) -> list[tuple[Any, ...]]:
    """Return each row's labels, with None for a missing one."""
    levels = [[*factor.plain_levels(), None] for factor in factors]
    codes = np.array([factor.codes[rows] for factor in factors]).reshape(len(factors), len(rows))
    return [tuple(map(list.__getitem__, levels, row)) for row in codes.T.tolist()]
