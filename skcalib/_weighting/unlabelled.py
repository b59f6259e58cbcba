"""Raking that leaves the rows without a margin's label out of that margin.

In the regressors, an unlabelled row holds each level's target share s in place of its indicator.
The targets are then met just when the labelled rows have those shares. Such a row would take the
geometric mean of the levels' factors f. An offset gives it 1 / Σ (s / f) instead, so that the
margin moves no weight between labelled and unlabelled rows. The offset is of second order in the
multipliers, so the linearised variance of sampling leaves it out.

The response to estimated targets counts it. When the multipliers λ = log f and the shares move, the
logarithm of an unlabelled row's factor moves by s′dλ, which its regressors give, plus

    c = (s̃ − s)′ dλ − Σ s̃ ds/s,   where s̃ is s/f, scaled to add up to 1.

There is one c for each margin and each group of ``within``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from skcalib._support.grouping import indicators, representatives, scale_rows, sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Sparse
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.chain import EstimatedTargets
from skcalib._weighting.regressors import Regressors
from skcalib._weighting.solver import DualSolution, Problem
from skcalib.exceptions import CalibrationError


@record
class _TargetsWithGaps(EstimatedTargets):
    """The weights' response to errors in the targets, with the unlabelled rows' c."""

    #: Rows × (margins × groups): 1 where a row of the group lacks the margin's label.
    unlabelled: Sparse
    #: For each error, in a column: dλ, c, and the part of c that does not come from dλ.
    multiplier_moves: Floats
    factor_moves: Floats
    direct_moves: Floats

    def effects(self, scores: Floats) -> Floats:
        weighted = self.slopes * scores
        by_multipliers = self.regressors.totals(weighted) @ self.multiplier_moves
        return np.asarray(by_multipliers + (weighted @ self.unlabelled) @ self.factor_moves)

    def weight_changes(self) -> Iterator[Floats]:
        for multipliers, factors in zip(self.multiplier_moves.T, self.factor_moves.T, strict=True):
            yield self.slopes * (self.regressors.combine(multipliers) + self.unlabelled @ factors)


@dataclass(eq=False)
class PartialRaking(Calibration):
    """A calibration that solves for the multipliers and the offsets in turn."""

    #: A column for each margin: 1 where the row lacks its label.
    unlabelled: Regressors = field(kw_only=True)
    #: Each row's group of ``within``, whose shares it holds; without groups, zeros.
    group: Codes = field(kw_only=True)

    def _refine(self, problem: Problem, solution: DualSolution) -> DualSolution:
        n_iter, of_targets = solution.n_iter, 0.0 if problem.offset is None else problem.offset
        for _ in range(self.max_iter):
            shifted = replace(problem, offset=of_targets + self._offsets(solution.multipliers))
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

    def _respond(
        self, estimated: EstimatedTargets, multipliers: Floats, calibrated: Floats
    ) -> EstimatedTargets:
        """Solve H dλ + B c = `root` and c = A dλ + b together, for each error."""
        assert self.covariance_root is not None
        sizes, regressors, slopes = (
            sums(self.group, calibrated, 0),
            self.regressors,
            estimated.slopes,
        )
        blocks, A, b = [], [], []
        for (levels, shares), lacking in zip(self._margins, self.unlabelled.numeric, strict=True):
            logs = np.log(shares, out=np.full(shares.shape, -np.inf), where=shares > 0)
            tilted = softmax(logs - multipliers[levels], axis=1)
            A.append(np.zeros((len(shares), len(multipliers))))
            A[-1][:, levels] = tilted - shares
            # Σ s̃ ds/s, where ds is a level's change less its share of the group's, over the size.
            ratios = np.divide(tilted, shares, out=np.zeros(shares.shape), where=shares > 0)
            b.append(((shares > 0) - ratios) @ self.covariance_root[levels] / sizes[:, None])
            blocks.append(indicators(self.group, len(shares), lacking))
        unlabelled, tilts, direct = sparse.hstack(blocks, format="csc"), np.vstack(A), np.vstack(b)
        B = (regressors.to_sparse().T @ scale_rows(unlabelled, slopes)).toarray()
        by_factors, by_root = (
            estimated.equations.solve(B),
            estimated.equations.solve(estimated.root),
        )
        c = np.linalg.solve(np.eye(len(tilts)) + tilts @ by_factors, tilts @ by_root + direct)
        fields = estimated.root, regressors, slopes, estimated.equations
        return _TargetsWithGaps(*fields, unlabelled, by_root - by_factors @ c, c, direct)

    def _offset_at(self, estimated: EstimatedTargets, errors: Floats) -> Floats:
        assert isinstance(estimated, _TargetsWithGaps)
        return np.asarray(estimated.unlabelled @ (estimated.direct_moves @ errors))[
            self._solver_rows
        ]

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
