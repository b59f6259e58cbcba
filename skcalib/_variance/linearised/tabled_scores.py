"""The variance of `SparseScores` for some dozens of domains, from small dense tables.

It is the same Q(S, S) − 2 B′Q(A, S) + B′Q(A, A)B. The totals of S are held as a table of
clusters × domains, or strata × domains, so that grouped sums stand in for the sparse products,
at a tenth of their cost.
"""

from collections.abc import Iterator

import numpy as np

from skcalib._design.variance import Stage
from skcalib._support.grouping import sums, to_dense
from skcalib._support.limits import BLOCK
from skcalib._support.typing import Codes, Floats
from skcalib._variance.linearised.sparse_scores import SparseScores
from skcalib._variance.linearised.step_columns import StageTotals, StepColumns
from skcalib._weighting.regressors import Regressors

# Past this many domains, the tables are mostly zeros and sparse products are quicker.
_MOST_DOMAINS = 100
# Up to this many domains, fitted values are quickest taken one domain at a time.
_FEW_DOMAINS = 12


class TabledScores(SparseScores):
    """Clusters × domains is held whole; where rows are the units, strata × domains is."""

    @staticmethod
    def suits(steps: StepColumns, size: int) -> bool:
        """Say whether the tables are small, and any stage of rows is a plain sum of squares."""
        if size > _MOST_DOMAINS or not steps.projections:
            return False
        stages = [term.form.stage for term in steps.terms]
        heights = [len(s.sizes if s.unit is None else s.stratum) for s in stages]
        is_plain = all(is_plain_stage(s) for s in stages if s.unit is None)
        return is_plain and size * max(heights) <= BLOCK

    def variance(self) -> tuple[Floats, Floats]:
        coef = self._coef()
        variance, gross = (coef * (self.steps.form @ coef)).sum(axis=0), np.zeros(self.size)
        for term in self.steps.terms:
            for squares, mixed in self._sums(term, term.component.direct * self.scores):
                variance += squares[0] - 2 * (coef * mixed).sum(axis=0)
                gross += squares[1]
        return variance, gross

    def fitted_in_domains(self) -> list[Floats]:
        if self.size > _FEW_DOMAINS:
            return super().fitted_in_domains()
        fitted = [np.zeros(len(self.scores)) for _ in self.steps.projections]
        parts = np.split(self._coef(), self.steps.edges[1:-1])
        for level in range(self.size):
            rows = np.flatnonzero(self.groups == level)
            for values, projection, coef in zip(fitted, self.steps.projections, parts, strict=True):
                values[rows] = projection.left.combine(coef[:, level])[rows]
        return fitted

    def _sums(self, term: StageTotals, weighted: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield each sum of squares' Q(S, S), signed and then gross, and its Q(A, S)."""
        stage, factors, lefts = term.form.stage, term.form.factors, term.transposed
        if stage.unit is not None:
            tables = term.on_units.totals(self._table(stage.unit, len(stage.stratum), weighted))
        else:
            scaled = factors[0] * weighted
            squares = scaled * weighted
            mixed = [
                self._totals(projection.left, scaled * (0 if scale is None else scale))
                for projection, scale in zip(
                    self.steps.projections, term.component.fitted, strict=True
                )
            ]
            both = [sums(self.groups, s, self.size + 1)[:-1] for s in (squares, np.abs(squares))]
            yield np.array(both), np.vstack(mixed)
            factors, lefts = factors[1:], lefts[1:]
            tables = (self._table(stage.stratum, len(stage.sizes), weighted),)
        for factor, left, table in zip(factors, lefts, tables, strict=True):
            yield np.array([factor, np.abs(factor)]) @ table**2, left @ table

    def _coef(self) -> Floats:
        projections = self.steps.projections
        return self.steps.regress(lambda k, w: self._totals(projections[k].right, w * self.scores))

    def _table(self, codes: Codes, count: int, values: Floats) -> Floats:
        keys = codes * (self.size + 1)
        keys += self.groups
        return sums(keys, values, count * (self.size + 1)).reshape(count, -1)[:, :-1]

    def _totals(self, regressors: Regressors, values: Floats) -> Floats:
        """Return the regressors' columns × domains of weighted totals."""
        totals = regressors.group_totals(values, self.groups, self.size + 1).matrix
        return to_dense(totals)[:-1].T


def is_plain_stage(stage: Stage) -> bool:
    """Say whether a stage's form has just two terms, over its units and over its strata."""
    return stage.emphasis is None and stage.pairs is None and stage.pooled is None
