"""Variances for many domains after weighting steps, from sparse products.

The weighted residuals are S − A B, where

    S, rows × domains, holds the weighted scores, and has one entry a row;
    A, rows × p, holds the p columns that the weighting steps regress on;
    B, p × domains, holds the coefficients of those regressions.

The design's variance is a quadratic form Q, so the residuals' variance is

    Q(S, S) − 2 B′Q(A, S) + B′Q(A, A)B,

in which nothing has one entry a row and domain.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skcalib._support.grouping import scale_rows, sums
from skcalib._support.limits import BLOCK
from skcalib._support.typing import Codes, Floats, Sparse
from skcalib._variance.linearised.step_columns import StepColumns, product


class ScoreMatrix:
    """Sparse scores, rows × results, with the totals of their S and their coefficients B."""

    def __init__(self, steps: StepColumns, matrix: Sparse) -> None:
        self.steps, self.matrix = steps, matrix

    @cached_property
    def terms(self) -> list[tuple[Floats, Sparse, Sparse]]:
        """For each sum of squares: its factors, the totals of A times them, and those of S."""
        terms: list[tuple[Floats, Sparse, Sparse]] = []
        for term in self.steps.terms:
            totals = term.form.totals(scale_rows(self.matrix, term.component.direct))
            columns = [table.tocsc() for table in totals]
            terms += zip(term.form.factors, term.weighted, columns, strict=True)
        return terms

    def coefficients(self, height: int = 1) -> Iterator[tuple[slice, Floats]]:
        """Yield B for one block of results at a time, with room for `height` numbers each."""
        width, size = int(self.steps.edges[-1]), self.matrix.shape[1]
        step = max(BLOCK // max(width, height), 1)
        for start in range(0, size, step):
            block = slice(start, start + step)
            yield block, self.coef[:, block] if width * size <= BLOCK else self._solve(block)

    @cached_property
    def coef(self) -> Floats:
        """B for all results."""
        return self._solve(slice(None))

    def mixed(self, block: slice = slice(None)) -> Floats:
        """Return Q(A, S)."""
        return np.asarray(sum(product(left, totals[:, block]) for _, left, totals in self.terms))

    def covariance(self, other: "ScoreMatrix") -> Floats:
        """Return the covariances between these results and the other's."""
        covariance: Any = sum(
            product(scale_rows(totals, factors), others)
            for (factors, _, totals), (_, _, others) in zip(self.terms, other.terms, strict=True)
        )
        if self.steps.projections:
            mixed = self.mixed()
            explained = self.steps.form @ other.coef - (mixed if other is self else other.mixed())
            covariance += self.coef.T @ explained - mixed.T @ other.coef
        return np.asarray(covariance)

    @cached_property
    def _columns(self) -> Sparse:
        return self.matrix.tocsc()

    def _solve(self, block: slice) -> Floats:
        scores = self._columns[:, block]
        return self.steps.regress(lambda k, _: product(self.steps.rights[k], scores))


class SparseScores:
    """One column's `scores`, each in the domain that `groups` gives its row, of `size`."""

    def __init__(self, steps: StepColumns, groups: Codes, size: int, scores: Floats) -> None:
        self.steps, self.groups, self.size, self.scores = steps, groups, size, scores

    @cached_property
    def by_domain(self) -> ScoreMatrix:
        """The scores as rows × domains."""
        inside = self.groups < self.size
        # A row in no domain gets an entry of zero in the first, so that each row has one entry.
        entries = (self.scores * inside, self.groups * inside, np.arange(len(inside) + 1))
        return ScoreMatrix(self.steps, sparse.csr_array(entries, shape=(len(inside), self.size)))

    def variance(self) -> tuple[Floats, Floats]:
        """Return each domain's variance, and the size of the terms that cancelled in it."""
        by_domain, variance, gross = self.by_domain, np.zeros(self.size), np.zeros(self.size)
        for factors, _, totals in by_domain.terms:
            squares = totals.power(2).T
            variance += squares @ factors
            gross += squares @ np.abs(factors)
        for block, coef in by_domain.coefficients():
            explained = self.steps.form @ coef - 2 * by_domain.mixed(block)
            variance[block] += (coef * explained).sum(axis=0)
        return variance, gross

    def instability(self, stratum_df: Floats) -> Floats:
        """Return each domain's Σ part²/df over the first-stage strata."""
        terms = list(zip(self.steps.stratum_squares, self.by_domain.terms, strict=True))
        instability = np.empty(self.size)
        height = max(len(stratum_df), *(parts.height for parts in self.steps.stratum_squares))
        for block, coef in self.by_domain.coefficients(height):
            total = sum(parts.of(totals[:, block], coef) for parts, (_, _, totals) in terms)
            instability[block] = (1 / stratum_df) @ total**2
        return instability

    def products(self, other: "SparseScores") -> Floats:
        """Return each domain's Q(S − A B, M), for the other's scores M as they stand."""
        pairs = zip(self.by_domain.terms, other.by_domain.terms, strict=True)
        products: Any = sum(S.multiply(M).T @ factors for (factors, _, S), (_, _, M) in pairs)
        for block, coef in self.by_domain.coefficients():
            products[block] -= (coef * other.by_domain.mixed(block)).sum(axis=0)
        return np.asarray(products)

    def unit_squares(self) -> Floats:
        """Return each domain's Σ multiplier × total² over the units of plain stages."""
        by_unit = self.by_domain.terms[::2]
        return np.asarray(sum(totals.power(2).T @ factors for factors, _, totals in by_unit))

    def fitted_in_domains(self) -> list[Floats]:
        """Return each projection's fitted value for each row, in the row's domain."""
        steps = self.steps
        fitted = [np.zeros(len(self.scores)) for _ in steps.projections]
        for block, coef in self.by_domain.coefficients():
            end = min(block.stop, self.size)
            rows = ((self.groups >= block.start) & (self.groups < end)).nonzero()[0]
            for values, left, edge in zip(fitted, steps.lefts, steps.edges, strict=False):
                part = left[rows].tocoo()
                entry_coef = coef[edge + part.col, self.groups[rows][part.row] - block.start]
                values[rows] = sums(part.row, part.data * entry_coef, len(rows))
        return fitted
