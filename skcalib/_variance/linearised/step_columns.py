"""The weighting steps' columns A, and what of a variance depends on them but not on y.

A is rows × p: side by side, the columns that each of the steps' projections regresses on. With
Q the design's quadratic form, this module holds the totals of A by unit and by stratum, the
p × p matrix Q(A, A), and the equations that give the coefficients B of any scores.
`sparse_scores` states the variance that they enter.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skcalib._design.variance import Quadratic, Stage
from skcalib._support.grouping import indicators, scale_rows
from skcalib._support.limits import BLOCK
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Sparse
from skcalib._weighting.chain import Chain, Component

# A sparse matrix with more than this share of its entries filled is quicker dense.
_FILLED = 0.05
# So are two factors whose shares multiply to more than this.
_FILLED_PAIR = 0.005


def share(chain: Chain) -> None:
    """Say that many statistics will use `chain`, so that its part is worked out once and kept."""
    chain.kept.setdefault(StepColumns, None)


def is_shared(chain: Chain) -> bool:
    """Say whether `share` was called."""
    return StepColumns in chain.kept


def step_columns(chain: Chain) -> "StepColumns":
    """Return a chain's columns; the same ones every time if it is shared."""
    columns = chain.kept.get(StepColumns) or StepColumns(chain)
    if is_shared(chain):
        chain.kept[StepColumns] = columns
    return columns


@record
class StageTotals:
    """One stage of a component, its form, and the form's totals of A."""

    component: Component
    form: Quadratic
    fitted: list[Sparse]

    @cached_property
    def weighted(self) -> list[Sparse]:
        """The totals of A, times the form's factors."""
        return list(map(scale_rows, self.fitted, self.form.factors))

    @cached_property
    def transposed(self) -> list[Floats | Sparse]:
        """The transposes of those, dense where they are small."""
        return [A.T.toarray() if np.prod(A.shape) <= BLOCK else A.T for A in self.weighted]

    @cached_property
    def on_units(self) -> Quadratic:
        """The form for scores that are already added up to units."""
        return Quadratic(replace(self.form.stage, unit=None))


class StepColumns:
    """One chain's A. Each member is worked out on first use, and none refers to the chain."""

    def __init__(self, chain: Chain) -> None:
        self.projections, self._adjustments = chain.projections, chain.adjustments
        self._components, self._n_strata = chain.components, len(chain.design.stratum_df)
        #: Where each projection's columns start and end.
        self.edges = np.cumsum([0] + [p.left.width for p in self.projections])

    @cached_property
    def lefts(self) -> list[Sparse]:
        """Each projection's columns."""
        return [projection.left.to_sparse() for projection in self.projections]

    @cached_property
    def terms(self) -> list[StageTotals]:
        """Every stage of every component."""
        return [self._term(c, stage) for c in self._components for stage in c.stages]

    def _term(self, component: Component, stage: Stage) -> StageTotals:
        """Add A up to the stage's units straight from its tables, where those are clusters."""
        blocks, n_units = [sparse.csr_array((len(stage.stratum), 0))], len(stage.stratum)
        for index, scale in enumerate(component.fitted):
            left = self.projections[index].left
            if scale is None:
                blocks.append(sparse.csr_array((n_units, left.width)))
            elif stage.unit is None:
                blocks.append(scale_rows(self.lefts[index], scale))
            else:
                blocks.append(
                    sparse.csr_array(left.group_totals(scale, stage.unit, n_units).matrix)
                )
        totals = Quadratic(replace(stage, unit=None)).totals(sparse.hstack(blocks, format="csr"))
        return StageTotals(component, Quadratic(stage), list(totals))

    @cached_property
    def form(self) -> Floats:
        """Q(A, A)."""
        pairs = (pair for t in self.terms for pair in zip(t.weighted, t.fitted, strict=True))
        return np.asarray(sum(product(*pair) for pair in pairs))

    @cached_property
    def stratum_squares(self) -> list["StratumSquares"]:
        """Plain stages' terms by first-stage stratum: a stage's units, and then its strata."""
        parts = []
        for term in self.terms:
            stage = term.form.stage
            tops = (stage.top[stage.stratum], stage.top)
            for factors, totals, top in zip(term.form.factors, term.fitted, tops, strict=True):
                parts.append(StratumSquares(factors, totals, top, self._n_strata))
        return parts

    @cached_property
    def rights(self) -> dict[int, Sparse]:
        """For each projection, the weighted columns whose totals with z are its right side."""
        return {k: scale_rows(self._right(k), weights) for k, weights, _ in self._regressions}

    def regress(self, totals: Callable[[int, Floats], Floats]) -> Floats:
        """Return B; `totals` gives a projection's right side from its number and row weights."""
        coef: dict[int, Floats] = {}
        for index, weights, links in self._regressions:
            right = totals(index, weights) - sum(link @ coef[k] for k, link in links.items())
            coef[index] = self.projections[index].equations.solve(right)
        return np.vstack([coef[index] for index in sorted(coef)])

    def _right(self, index: int) -> Sparse:
        projection = self.projections[index]
        is_left = projection.right is projection.left
        return self.lefts[index] if is_left else projection.right.to_sparse()

    @cached_property
    def _regressions(self) -> list[tuple[int, Floats, dict[int, Floats]]]:
        """Last step first: the row weights on z in each right side, and the links to later B."""
        regressions = []
        position = len(self.projections)
        carried: Floats | float = 1.0
        later: dict[int, Floats | float] = {}
        for adjustment in reversed(self._adjustments):
            position -= len(adjustment.projections)
            numbered = dict(enumerate(adjustment.projections, position))
            for index, projection in numbered.items():
                right = self._right(index) if later else None
                links = {
                    k: product(scale_rows(right, projection.weights * scale), self.lefts[k])
                    for k, scale in later.items()
                }
                regressions.append((index, projection.weights * carried, links))
            factor, *scales = adjustment.backward
            carried = carried * factor
            later = {k: scale * factor for k, scale in later.items()}
            later |= dict(zip(numbered, scales, strict=True))
        return regressions


class StratumSquares:
    """Σ `factors` × (S − A B)² over the items of each first-stage stratum.

    Few items are taken one by one. Many are first reduced to each stratum's own Q(A, A).
    """

    def __init__(self, factors: Floats, fitted: Sparse, top: Codes, n_strata: int) -> None:
        fitted, width = fitted.tocsr(), fitted.shape[1]
        self.adding = indicators(top, n_strata, factors).T.tocsr()
        self.stacked = None
        if len(top) > 2 * n_strata * width:
            # Each stratum gets its own copy of A's columns, so that one product serves all.
            columns = fitted.indices + width * np.repeat(top, np.diff(fitted.indptr))
            entries = (scale_rows(fitted, factors).data, columns, fitted.indptr)
            self.stacked = sparse.csr_array(entries, shape=(len(top), n_strata * width))
            fitted = (self.stacked.T.tocsr() @ fitted).tocsr()
        self.height = fitted.shape[0]
        is_filled = fitted.nnz > _FILLED * self.height * width
        self.fitted = fitted.toarray() if is_filled else fitted

    def of(self, totals: Sparse, coef: Floats) -> Floats:
        """Return strata × results, for the items' `totals` of S."""
        values = self.fitted @ coef
        if self.stacked is None:
            values -= totals.toarray()
            return np.asarray(self.adding @ np.square(values, out=values))
        values -= 2 * (totals.T @ self.stacked).T.toarray()
        fitted = np.einsum("hjd,jd->hd", values.reshape(-1, *coef.shape), coef)
        return np.asarray(fitted + (totals.power(2).T @ self._adding_rows).T.toarray())

    @cached_property
    def _adding_rows(self) -> Sparse:
        return self.adding.T.tocsr()


def product(left: Sparse, right: Sparse) -> Floats:
    """Return left′ @ right, dense. Small and well-filled factors go through BLAS."""
    n_rows = left.shape[0]
    sizes = n_rows * left.shape[1], n_rows * right.shape[1]
    if max(sizes) <= 4 * BLOCK and left.nnz * right.nnz > _FILLED_PAIR * sizes[0] * sizes[1]:
        return left.toarray().T @ right.toarray()  # type: ignore[no-any-return]
    return (left.T @ right).toarray()  # type: ignore[no-any-return]
