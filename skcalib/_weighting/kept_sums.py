"""Targets that are shares, so that their totals follow the sums of the input weights.

With D_g the sum of the input weights in group g, the totals to meet are Σ_g D_g m_g, where m_g
holds the group's shares and means. With a `weight_sum` N, each D_g is first scaled by N/Σ D.
"""

import numpy as np

from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._weighting.auxiliaries import Auxiliaries
from skcalib._weighting.chain import Projection
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib._weighting.targets import Targets


@record
class KeptSums:
    """The groups whose sums of weights a calibration keeps; without `within`, there is one."""

    #: Rows × groups of indicators.
    groups: Regressors
    #: The calibration's columns × groups: the m_g.
    means: Floats
    weight_sum: float | None = None

    @classmethod
    def of(
        cls, targets: Targets, auxiliaries: Auxiliaries, n_rows: int, weight_sum: float | None
    ) -> "KeptSums":
        """Work the m_g out from the full sample's totals."""
        sizes = targets.group_sizes
        if not targets.is_within:
            means = auxiliaries.scaled_targets(targets)[:, None] / sizes
            return cls(Regressors.of_constant(n_rows), means, weight_sum)
        means = np.eye(len(sizes))[targets.groups()] * targets.totals()[:, None] / sizes
        groups = Regressors.of_margins(
            [(targets.margins[0].codes, len(sizes))], np.empty((0, n_rows))
        )
        return cls(groups, auxiliaries.scaled_totals(means), weight_sum)

    def targets(self, weights: Floats) -> Floats:
        """Return the totals that go with these input weights."""
        sizes = self.groups.totals(weights)
        if self.weight_sum is not None:
            sizes *= self.weight_sum / sizes.sum()
        return self.means @ sizes

    def projections(self, weights: Floats, calibrated: Floats) -> list[Projection]:
        """Give back the variance of the sums, which are estimates.

        A row's residual gains its group's mean score. If the overall sum is fixed, it loses the
        overall mean.
        """

        def mean(columns: Regressors, scale: float) -> Projection:
            equations = NormalEquations(columns, calibrated)
            return Projection(columns, scale, columns, calibrated, equations, gives_back=True)

        if self.weight_sum is None:
            return [mean(self.groups, -1.0)]
        growth = float(self.weight_sum / weights.sum())
        return [mean(self.groups, -growth), mean(Regressors.of_constant(len(weights)), growth)]
