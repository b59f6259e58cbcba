"""The links and families of generalised linear models.

A link joins the mean μ to the linear predictor η. A family gives the variance V(μ), up to a
constant. Every array has one value a row, or a single value that holds for all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, xlogy

from skcalib._support.typing import Floats, Mask

# Means and slopes stay this far from a bound, so that a separated fit goes on drifting
# and cannot pass for converged.
_MARGIN = 2.0**-52
# Exponentials of numbers within these can still be squared, and exp(-exp(η)) is 0 long before.
_LEAST_EXPONENT, _MOST_EXPONENT = -300, 100


class Link(NamedTuple):
    """η as a function of the mean μ, and its inverse with the derivative dμ/dη."""

    name: str
    of: Callable[[float], float]
    invert: Callable[[Floats], tuple[Floats, Floats]]
    #: μ″/μ′ as a function of η.
    bend: Callable[[Floats], Floats]
    #: Whether η has no units, so that its changes can be judged by themselves.
    is_unitless: bool = True
    #: If η cannot pass through zero, the mean as η falls to it.
    mean_at_zero: float | None = None

    def limits(self, eta: Floats, low: Floats, high: Floats) -> Floats:
        """Return the least and the greatest mean of the predictors from `low` to `high`."""
        ends = np.array([low, high])
        means = self.invert(ends)[0]
        if self.mean_at_zero is not None:
            means = np.where(ends * eta <= 0, np.sign(eta) * self.mean_at_zero, means)
        return np.sort(means, axis=0)


def _shares(mean: Floats) -> Floats:
    return mean.clip(_MARGIN, 1 - _MARGIN)


def is_held(mean: Floats) -> Mask:
    """Mark the probabilities that a link has held back from 0 or 1. They do not move with η."""
    return np.asarray((mean == _MARGIN) | (mean == 1 - _MARGIN))


def _identity(eta: Floats) -> tuple[Floats, Floats]:
    return eta, np.ones(1)


def _log(eta: Floats) -> tuple[Floats, Floats]:
    mean = np.exp(np.maximum(eta, _LEAST_EXPONENT))
    return mean, mean


def _inverse(eta: Floats) -> tuple[Floats, Floats]:
    return 1 / eta, -1 / eta**2


def _logit(eta: Floats) -> tuple[Floats, Floats]:
    mean = _shares(expit(eta))
    return mean, mean * (1 - mean)


def _probit(eta: Floats) -> tuple[Floats, Floats]:
    return _shares(ndtr(eta)), np.maximum(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), _MARGIN)


def _cloglog(eta: Floats) -> tuple[Floats, Floats]:
    hazard = np.exp(np.minimum(eta, _MOST_EXPONENT))
    return _shares(-np.expm1(-hazard)), np.maximum(hazard * np.exp(-hazard), _MARGIN)


def _log_hazard(mean: float) -> float:
    return float(np.log(-np.log1p(-mean)))


def _root(eta: Floats) -> tuple[Floats, Floats]:
    return np.where(eta > 0, eta**2, np.nan), 2 * eta


def _inverse_bend(eta: Floats) -> Floats:
    return -2 / eta


def _logit_bend(eta: Floats) -> Floats:
    return -np.tanh(eta / 2)


def _cloglog_bend(eta: Floats) -> Floats:
    return -np.expm1(np.minimum(eta, _MOST_EXPONENT))


LINKS = {
    link.name: link
    for link in (
        Link("identity", float, _identity, np.zeros_like, is_unitless=False),
        Link("log", np.log, _log, np.ones_like),
        Link(
            "inverse",
            np.reciprocal,
            _inverse,
            _inverse_bend,
            is_unitless=False,
            mean_at_zero=np.inf,
        ),
        Link("sqrt", np.sqrt, _root, np.reciprocal, is_unitless=False, mean_at_zero=0.0),
        Link("logit", logit, _logit, _logit_bend),
        Link("probit", ndtri, _probit, np.negative),
        Link("cloglog", _log_hazard, _cloglog, _cloglog_bend),
    )
}


class Family(NamedTuple):
    """The variance μ^`power` × (1 − μ/`most`), y's range, and the links, the canonical first."""

    name: str
    power: int
    least: float
    most: float
    allowed: str
    links: tuple[str, ...]

    @property
    def has_dispersion(self) -> bool:
        """Whether the family's likelihood has a scale parameter besides the mean."""
        return self.power != 1

    def variance(self, mean: Floats) -> Floats:
        """Return the variance up to a constant; NaN for a mean outside the range."""
        if not self.power:
            return np.ones(1)
        variance = mean * (1 - mean) if self.most == 1 else mean**self.power
        is_inside = mean.min() > 0 and variance.min() > 0
        return variance if is_inside else np.where((mean > 0) & (variance > 0), variance, np.nan)

    def growth(self, mean: Floats) -> Floats:
        """Return V′/V."""
        if not self.power:
            return np.zeros(1)
        return self.power / mean - 1 / (self.most - mean)

    def deviance(self, y: Floats, mean: Floats) -> Floats:
        """Return each row's deviance, 2 ∫ (y − t) / V(t) dt from its mean to y."""
        if not self.power:
            return np.square(y - mean)
        if self.power == 2:
            return 2 * (y / mean - 1 - np.log(y / mean))
        rest = xlogy(1 - y, (1 - y) / (1 - mean)) if self.most == 1 else mean - y
        return np.asarray(2 * (xlogy(y, y / mean) + rest))

    def refuses(self, y: Floats) -> Mask:
        """Mark the responses outside the range."""
        return np.asarray((y < self.least) | (y > self.most) | ((y == 0) & (self.power == 2)))


FAMILIES = {
    family.name: family
    for family in (
        Family("gaussian", 0, -np.inf, np.inf, "numbers", ("identity", "log", "inverse")),
        Family(
            "binomial", 1, 0, 1, "from 0 to 1", ("logit", "probit", "cloglog", "log", "identity")
        ),
        Family("poisson", 1, 0, np.inf, "at least 0", ("log", "identity", "sqrt")),
        Family("gamma", 2, 0, np.inf, "above 0", ("inverse", "log", "identity")),
    )
}
