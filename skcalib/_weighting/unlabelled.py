"""Raking that leaves the rows without a margin's label out of that margin.

In the regressors, an unlabelled row holds each level's target share s in place of its indicator.
The targets are then met just when the labelled rows have those shares. Such a row would take the
geometric mean of the levels' factors f. An offset gives it 1 / Σ (s / f) instead, so that the
margin moves no weight between labelled and unlabelled rows. The offset is of second order in the
multipliers, so linearisation leaves it out.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from skcalib._support.grouping import representatives, sums
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.regressors import Regressors
from skcalib._weighting.solver import DualSolution, Problem
from skcalib.exceptions import CalibrationError


@dataclass(eq=False)
class PartialRaking(Calibration):
    """A calibration that solves for the multipliers and the offsets in turn."""

    #: A column for each margin: 1 where the row lacks its label.
    unlabelled: Regressors = field(kw_only=True)
    #: Each row's group of ``within``, whose shares it holds; without groups, zeros.
    group: Codes = field(kw_only=True)

    def _refine(self, problem: Problem, solution: DualSolution) -> DualSolution:
        n_iter = solution.n_iter
        for _ in range(self.max_iter):
            shifted = replace(problem, offset=self._offsets(solution.multipliers))
            solution = shifted.solve(solution.multipliers, solution.hessian, self.max_iter)
            n_iter += solution.n_iter
            # Targets that cannot be met are for the recheck to report.
            if not solution.n_iter or not shifted.is_met(solution):
                return solution._replace(n_iter=n_iter)
        raise CalibrationError(
            f"The weight of the rows that lack a label did not settle in {self.max_iter} rounds. "
            "Drop a margin that few rows have, or raise max_iter."
        )

    def _offsets(self, multipliers: Floats) -> Floats:
        """Return the offset of each of the solver's rows."""
        rows = self._solver_rows
        offsets = np.zeros(len(self.group[rows]))
        for (levels, shares), lacking in zip(self._margins, self.unlabelled.numeric, strict=True):
            logs = multipliers[levels]
            by_group = -logsumexp((shares @ logs)[:, None] - logs, b=shares, axis=1)
            offsets += lacking[rows] * by_group[self.group[rows]]
        return offsets

    def _errors(self, root: Floats, calibrated: Floats) -> Floats:
        """Take out the part of a change in the shares that the unlabelled rows would meet.

        Their regressors hold the shares, but are not built again when the targets move.
        """
        root = root.copy()
        for (levels, shares), lacking in zip(self._margins, self.unlabelled.numeric, strict=True):
            membership = (shares > 0).astype(float)
            unlabelled = sums(self.group, calibrated * lacking, 0) / sums(self.group, calibrated, 0)
            between_levels = root[levels] - shares.T @ (membership @ root[levels])
            root[levels] -= (unlabelled @ membership)[:, None] * between_levels
        return root

    @cached_property
    def _margins(self) -> list[tuple[slice, Floats]]:
        """Each margin's columns among the regressors, and its groups × levels of shares."""
        margins, start = [], int(self.auxiliaries.has_constant)
        for shares in self.auxiliaries.shares:
            margins.append((slice(start, start + shares.shape[1]), shares))
            start += shares.shape[1]
        return margins

    @cached_property
    def _solver_rows(self) -> Codes | slice:
        """A row for each of the solver's, which are cells unless there are numeric targets."""
        regressors = self.regressors
        if len(regressors.numeric) or regressors.cell is None or regressors.table is None:
            return slice(None)
        return representatives(regressors.cell, regressors.table.shape[0])
