"""The protocol of an interval, and Student's. docs/development.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skcalib._intervals.inference import Inference, Woodruff
from skcalib._statistics.contrast import Contrast
from skcalib._statistics.tangent import Tangent
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail
from skcalib._variance.analysis import Analysis

# Of contrasts with variance 1: a combination with a smaller variance than the first may be one
# that follows from the others, and with less than the second it is. Its value must then be zero.
_SMALL_VARIANCE, _LEAST_VARIANCE, _ZERO = 1e-10, 1e-14, 1e-5


class Joint(NamedTuple):
    """Several contrasts, their covariance and its degrees of freedom.

    `is_hotelling` asks a test to allow for the number of contrasts, as Hotelling's T² does.
    """

    values: Floats
    covariance: Floats
    df: float
    is_hotelling: bool = False

    def whitening(self) -> Floats:
        """Return the combinations of the contrasts that are uncorrelated, with variance 1.

        A contrast that follows from the others is left out.
        """
        errors = np.sqrt(self.covariance.diagonal())
        if not np.isfinite(errors).all():
            raise ValueError("A contrast has no standard error, so there is no test.")
        errors = np.where(errors > 0, errors, 1.0)
        variances, axes = np.linalg.eigh(self.covariance / errors / errors[:, None])
        distances = np.abs(self.values / errors @ axes)
        # Contrasts can be nearly collinear and yet distinct, as a cubic's terms in years are.
        is_faint = (variances > _LEAST_VARIANCE) & (distances <= _ZERO)
        is_kept = (variances > _SMALL_VARIANCE) | is_faint & (distances**2 > 1e-4 * variances)
        if not is_kept.any() or (distances[~is_kept] > _ZERO).any():
            raise ValueError(
                f"The covariance of these {len(errors)} contrasts has rank {is_kept.sum()}: the "
                "sample shows no variation in some, or has too few first-stage units. Test fewer."
            )
        return np.asarray((axes[:, is_kept] / np.sqrt(variances[is_kept])).T / errors)


class Rule(ABC):
    """An interval with its options checked and its columns read: it serves any analysis."""

    #: Whether functions of the results, and joint tests, are worked out from the limits of linear
    #: contrasts. Otherwise they use the delta method and Wald's statistic.
    builds_on_linear_contrasts: ClassVar[bool] = False

    @abstractmethod
    def infer(self, analysis: Analysis) -> Inference:
        """Work out the interval on the scale of the scores."""

    def attributes(self) -> dict[str, Any]:
        """Return the interval's fitted attributes that do not depend on `y`."""
        return {}

    def conclude(self, analysis: Analysis) -> Inference:
        """Work out the interval on the scale of the results."""
        inference = self.infer(analysis)
        return Woodruff.of(inference, analysis) if analysis.statistic.is_inverted else inference

    def contrast(self, analysis: Analysis, fitted: Inference, tangent: Tangent) -> Inference:
        """Work out the interval of a function of the results, a statistic like any other."""
        return self.conclude(contrast_of(analysis, fitted, [tangent]))

    def joint(self, analysis: Analysis, fitted: Inference, tangents: Sequence[Tangent]) -> Joint:
        """Work out what a test of several contrasts needs."""
        combined = contrast_of(analysis, fitted, tangents)
        found = self.for_tests.infer(combined)
        error = found.standard_error[0]
        covariance = combined.correlation() * error * error[:, None]
        return Joint(found.estimate[0], covariance, float(found.df.min()))

    @property
    def for_tests(self) -> "Rule":
        """The rule that gives Wald's tests their standard errors and degrees of freedom."""
        return self


@record
class Student(Rule):
    """Student's t, on `df` as `WaldInterval` takes it."""

    df: Any = "design"

    def infer(self, analysis: Analysis) -> Inference:
        # Satterthwaite's come first, since their sparse products give the variance too.
        estimated = analysis.scores.satterthwaite_df() if self.df == "satterthwaite" else None
        error = analysis.standard_error()
        if self.df in ("design", "satterthwaite"):
            df, lost = analysis.df, analysis.statistic.lost_df
            df = np.maximum(df - lost, 0) if lost else df
            if estimated is not None:
                most = df if lost else np.inf
                df = np.where(np.isfinite(estimated), np.minimum(estimated, most), df)
        else:
            df = np.full((1, 1), np.inf if self.df == "normal" else float(self.df))
        return Inference(analysis.estimate.values, error, df)


class SpecialRule(Rule):
    """A rule for certain statistics only. A contrast's limits come from its results' own."""

    def contrast(self, analysis: Analysis, fitted: Inference, tangent: Tangent) -> Inference:
        return Mover.of(analysis, fitted, tangent)

    @property
    def for_tests(self) -> Rule:
        raise ValueError("This interval has no test of its own. Use WaldInterval or AutoInterval.")


def contrast_of(analysis: Analysis, fitted: Inference, tangents: Sequence[Tangent]) -> Analysis:
    """Analyse some functions of the results."""
    tables = np.array([tangent.table for tangent in tangents])
    used = (tables != 0).any(axis=0)
    slopes = tables[:, used] * fitted.slopes[used]
    if not slopes.any(axis=1).all():
        raise ValueError("The quantiles in this contrast all have a standard error of 0.")
    centres = np.array([tangent.value for tangent in tangents])
    variance = fitted.working.standard_error**2
    return analysis.derive(Contrast.of(analysis.estimate, variance, used, slopes, centres))


def contrast_bounds(value: Floats, fitted: Inference, used: Mask, coefficients: Floats) -> Floats:
    """Return the least and the greatest that a contrast can be, given the results' bounds."""
    moves = coefficients * (fitted.bounds - fitted.estimate)[:, used]
    least, most = value + moves.min(axis=0).sum(), value + moves.max(axis=0).sum()
    return np.array([np.fmin(least, value), np.fmax(most, value)])


@record
class Mover(Inference):
    """Zou and Donner's MOVER: the distance from each result to its limit acts as its error."""

    fitted: Inference
    used: Mask
    coefficients: Floats
    correlation: Floats

    @classmethod
    def of(cls, analysis: Analysis, fitted: Inference, tangent: Tangent) -> "Mover":
        """Combine the limits of `fitted`."""
        table, value = tangent.table, tangent.value
        used, source = table != 0, fitted.restated or analysis
        coefficients, each = table[used], np.eye(used.sum())
        selection = Contrast.of(source.estimate, table**2, used, each, source.estimate.values[used])
        joint = source.derive(selection)
        correlation = joint.correlation()
        errors = coefficients * fitted.standard_error[used]
        variance = errors @ correlation @ errors
        df = np.maximum(np.broadcast_to(fitted.df, used.shape)[used].max(), joint.df)
        plain = Inference(np.array([[value]]), np.sqrt([[max(variance, 0)]]), df)
        return cls(
            plain.estimate, plain.standard_error, df, fitted, used, coefficients, correlation
        )

    @property
    def bounds(self) -> Floats:
        return contrast_bounds(self.estimate, self.fitted, self.used, self.coefficients)

    @property
    def bounds_pooled_df(self) -> bool:
        return self.fitted.blocks[0].bounds_pooled_df

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        moves = [
            self.coefficients * (limit - self.fitted.estimate)[self.used]
            for limit in self.fitted.limits(tail)
        ]
        below, above = self._reach(np.minimum(*moves)), self._reach(np.maximum(*moves))
        return self.estimate - below, self.estimate + above

    def _reach(self, moves: Floats) -> float:
        if np.isinf(moves).any():
            return np.inf
        errors = np.abs(moves) * np.sign(self.coefficients)
        return float(np.sqrt(np.maximum(errors @ self.correlation @ errors, 0)))
