"""Rubin's rules, for the limits of any interval.

From m completed samples, with W their mean variance and B the variance of their estimates,

    T = W + (1 + 1/m) B,    λ = 1 − W/T,    1/df = λ²/(m − 1) + 1/(the observed data's df).
"""

from collections.abc import Sequence

import numpy as np

from skcalib._intervals.base import Joint
from skcalib._intervals.inference import Inference, critical_value
from skcalib._support.records import record
from skcalib._support.typing import Floats, Tail


def _observed_df(complete: Floats | float, lost_share: Floats | float) -> Floats:
    """Return Barnard and Rubin's (1999) degrees of freedom of the observed data."""
    return np.asarray((1 - 2 / (complete + 3)) * complete * (1 - lost_share))


def pool(each: Sequence[Inference], bounds: tuple[float, float] = (-np.inf, np.inf)) -> Inference:
    """Combine the inferences from m completed samples; `bounds` is the statistic's range."""
    m, estimates = len(each), np.array([sample.estimate for sample in each])
    within = np.mean([sample.standard_error**2 for sample in each], axis=0)
    between = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1)
    complete = np.mean([np.broadcast_to(sample.df, within.shape) for sample in each], axis=0)
    share = np.where(between > 0, between / (within + between), 0.0)
    # With no sampling variance, as in a census, only the imputations count.
    observed = np.where((within == 0) & (between > 0), np.inf, _observed_df(complete, share))
    df = 1 / (share**2 / (m - 1) + 1 / observed)
    if each[0].blocks[0].bounds_pooled_df:
        # Student's t on the lesser of two variances' df is safe already (Mickey and Brown, 1966).
        df = np.maximum(df, np.minimum(m - 1, complete))
    attributes = {"missing_information_": share + (1 - share) * 2 / (df + 3) * (share > 0)}
    fields = estimates.mean(axis=0), np.sqrt(within + between), df
    if all(type(sample) is Inference for sample in each):
        return Inference(*fields, attributes=attributes)
    return _Pooled(*fields, each, between, bounds, attributes=attributes)


@record
class _Pooled(Inference):
    """On each side, a sample's variance is the one that its limit there implies."""

    each: Sequence[Inference]
    between: Floats
    range: tuple[float, float]

    @property
    def bounds(self) -> Floats:
        possible = np.array([sample.bounds for sample in self.each])
        return np.array([possible[:, 0].min(axis=0), possible[:, 1].max(axis=0)])

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        tail = np.minimum(tail, 0.4999)  # At one half, t is zero.
        limits = np.array([sample.limits(tail) for sample in self.each])
        moves = limits - np.array([sample.estimate for sample in self.each])[:, None]
        t = np.array(
            [
                critical_value(np.broadcast_to(sample.df, self.estimate.shape), tail)
                for sample in self.each
            ]
        )
        within = (np.where(moves == 0, 0, moves / t[:, None]) ** 2).mean(axis=0)
        errors = np.sqrt(within + self.between)
        below, above = np.where(errors == 0, 0, errors * critical_value(self.df, tail))
        # Where every sample's limits keep to the range, so do the pooled ones.
        least = np.where((limits[:, 0] >= self.range[0]).all(axis=0), self.range[0], -np.inf)
        most = np.where((limits[:, 1] <= self.range[1]).all(axis=0), self.range[1], np.inf)
        least, most = np.maximum(least, self.bounds[0]), np.minimum(most, self.bounds[1])
        return np.maximum(self.estimate - below, least), np.minimum(self.estimate + above, most)


def pool_joint(each: Sequence[Joint]) -> Joint:
    """Combine for Li, Raghunathan and Rubin's (1991) test, whose statistic is D₁."""
    m, values = len(each), np.array([sample.values for sample in each])
    within = np.mean([sample.covariance for sample in each], axis=0)
    errors = np.sqrt(np.where(within.diagonal() > 0, within.diagonal(), 1))
    correlation = within / errors / errors[:, None]
    rank = max(int(np.linalg.matrix_rank(correlation, tol=1e-10, hermitian=True)), 1)
    inverse = np.linalg.pinv(correlation, rtol=1e-10, hermitian=True)
    increase = (
        (1 + 1 / m) * np.trace(np.cov((values / errors).T).reshape(within.shape) @ inverse) / rank
    )
    count = rank * (m - 1)
    if count > 4:
        large = 4 + (count - 4) * (1 + (1 - 2 / count) / increase) ** 2
    else:
        large = count * (1 + 1 / rank) * (1 + 1 / increase) ** 2 / 2
    observed = _observed_df(sum(sample.df for sample in each) / m, increase / (1 + increase))
    df = float(1 / (1 / large + 1 / observed))
    return Joint(values.mean(axis=0), within * (1 + increase), df, each[0].is_hotelling)
