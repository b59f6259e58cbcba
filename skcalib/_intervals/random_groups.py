"""Murthy's variances from the differences between random groups. Equation numbers are his.

Each stratum's n units are split into G groups. A group with n_g of them has the total t_g of their
weighted residuals, and the deviation d_g = (t_g − n_g t/n)/√n_g, where t is the stratum's total.
With c = (1 − f) n/(G − 1), the variance is

    Σ_strata c Σ_groups d_g²        *within* strata (36), on Σ (G − 1) degrees of freedom, or
    Σ_groups (Σ_strata √c d_g)²     *across* strata (37), on G − 1.

A *part* is a group within a stratum, a *cell* is a stratum within a domain, and a *piece* is a
part within a domain. Results are domains × columns.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skcalib._design.variance import DomainLayout
from skcalib._intervals.base import Rule
from skcalib._intervals.inference import Inference
from skcalib._support.grouping import cross, sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.scores import Block


@record
class RandomGroupCells:
    """Where the rows fall among the parts."""

    #: Each row's part.
    part: Codes
    #: Each part's stratum, group and number of units.
    stratum: Codes
    group: Codes
    sizes: Floats
    #: The number of parts in each stratum.
    counts: Codes

    def pieces(self, layout: DomainLayout) -> tuple[Codes, Codes, Codes]:
        """Return each row's piece, and each piece's cell and part."""
        return cross(layout.row_cell, len(layout.stratum), self.part, len(self.stratum))

    def within(self, layout: DomainLayout, scores: Floats) -> Floats:
        """Return each cell's part of (36). Groups of unequal size count by their size."""
        piece, cell, part = self.pieces(layout)
        n, sizes = layout.stage.sizes[layout.stratum], self.sizes[part]
        totals = sums(piece, scores, len(cell))
        means = sums(cell, totals, len(n)) / n
        squares = sums(cell, sizes * (totals / sizes - means[cell]) ** 2, len(n))
        squares += np.maximum(n - sums(cell, sizes, len(n)), 0) * means**2
        return layout.correction * n / np.maximum(self.counts[layout.stratum] - 1, 1) * squares

    def across(self, layout: DomainLayout, scores: Floats) -> Floats:
        """Return each domain's (37), from each group's deviations added over the strata."""
        piece, cell, part = self.pieces(layout)
        n, n_groups = layout.stage.sizes[layout.stratum], int(self.group.max()) + 1
        factors = np.sqrt(layout.correction * n / (n_groups - 1))
        totals = sums(piece, scores, len(cell))
        means = sums(cell, totals, len(n)) / n
        roots, n_levels = np.sqrt(self.sizes), layout.n_groups + 1
        entries = (factors[cell] * totals / roots[part], (layout.level[cell], self.group[part]))
        centres = (factors * means, (layout.level, layout.stratum))
        deviations = sparse.csr_array(entries, shape=(n_levels, n_groups)) - sparse.csr_array(
            centres, shape=(n_levels, len(self.counts))
        ) @ sparse.csr_array((roots, (self.stratum, self.group)))
        return np.asarray(deviations.power(2).sum(axis=1))[:-1]


@record
class RandomGroups(Rule):
    """Student's t on (36) if `is_within`, and otherwise on (37)."""

    groups: RandomGroupCells
    is_within: bool
    df: str

    def infer(self, analysis: Analysis) -> Inference:
        groups, is_within = self.groups, self.is_within

        def variance(block: Block) -> Floats:
            layout, scores = block.terms[0]
            first = (
                layout.by_level(groups.within(layout, scores))
                if is_within
                else groups.across(layout, scores)
            ) * layout.allowance(scores)
            # Later stages and nonresponse make up for the finite population correction.
            return first + sum(later.by_level(later.parts(s)) for later, s in block.terms[1:])

        def satterthwaite(block: Block) -> Floats:
            layout, scores = block.terms[0]
            parts, df = groups.within(layout, scores), np.maximum(groups.counts - 1, 1)
            return layout.by_level(parts) ** 2 / layout.by_level(parts**2 / df[layout.stratum])

        layout = analysis.units
        _, cell, part = groups.pieces(layout)
        counted = layout.multiplier > 0
        if is_within:
            df = layout.by_level(np.where(counted, np.bincount(cell) - 1, 0))[:, None]
        else:
            level, group = layout.level[cell][counted[cell]], groups.group[part][counted[cell]]
            level = cross(level, layout.n_groups + 1, group, len(groups.group))[1]
            df = np.maximum(np.bincount(level, minlength=layout.n_groups + 1)[:-1, None] - 1.0, 0)
        scores = analysis.scores
        error = analysis.standard_error(scores.collect(variance) + scores.target_variance)
        error[(df[:, 0] == 0) & (layout.by_level(counted) > 0)] = np.nan
        if self.df == "satterthwaite":
            df = np.fmin(analysis.scores.collect(satterthwaite), df)
        return Inference(analysis.estimate.values, error, df)

    def attributes(self) -> dict[str, Any]:
        return {"groups_": self.groups.group[self.groups.part]}
