"""Raking that leaves the rows without a margin's label out of that margin."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skcalib._support.grouping import representatives
from skcalib._support.typing import Floats
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.regressors import Regressors
from skcalib._weighting.solver import DualSolution, Problem
from skcalib.exceptions import CalibrationError


@dataclass(eq=False)
class PartialRaking(Calibration):
    """Raking on the regressors in which an unlabelled row holds each level's target share.

    The targets are then met just when the labelled rows have those shares. Such a row would
    take the geometric mean of the levels' factors f. An offset gives it 1 / Σ (share / f)
    instead, so that the margin moves no weight between labelled and unlabelled rows. The offset
    is of second order in the multipliers, so linearisation leaves it out.
    """

    #: A column for each margin: 1 where the row lacks its label.
    unlabelled: Regressors = field(kw_only=True)

    def _refine(self, problem: Problem, solution: DualSolution) -> DualSolution:
        n_iter = solution.n_iter
        for _ in range(self.max_iter):
            shifted = replace(problem, offset=self._offsets(solution.multipliers) @ self._lacking)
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
        offsets, start = [], int(self.auxiliaries.has_constant)
        for shares in self.auxiliaries.shares:
            own = multipliers[start : start + len(shares)]
            offsets.append(-np.logaddexp.reduce(np.log(shares) + shares @ own - own))
            start += len(shares)
        return np.array(offsets)

    @cached_property
    def _lacking(self) -> Floats:
        """Margins × the solver's rows, which are cells unless there are numeric targets."""
        regressors = self.regressors
        if len(regressors.numeric) or regressors.cell is None or regressors.table is None:
            return self.unlabelled.numeric
        return self.unlabelled.numeric[
            :, representatives(regressors.cell, regressors.table.shape[0])
        ]
