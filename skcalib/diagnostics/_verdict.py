"""A plain verdict on a fitted estimator."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._estimators.base import check_estimator
from skcalib._estimators.columnwise import Columnwise
from skcalib._estimators.results import Results
from skcalib._statistics.labels import name_results, shaped
from skcalib._support.messages import silenced
from skcalib._support.typing import Mask
from skcalib.diagnostics._doubts import Doubt, find_doubts


@dataclass(frozen=True, eq=False)
class Verdict:
    """What `diagnose` found. Print it to read it.

    Attributes
    ----------
    doubtful : bool or ndarray of bool
        For each result, whether there is a reason to doubt its interval.
    reasons, remedies : tuple of str
        What was found, and what would help.

    See Also
    --------
    diagnose : Judge a fit.
    skcalib.simulation.compare : Measure coverage on a population like yours.

    References
    ----------
    Rao, J. N. K., Jocelyn, W. and Hidiroglou, M. A. Confidence interval coverage properties for
    regression estimators in uni-phase and two-phase sampling.
    """

    doubtful: Any
    reasons: tuple[str, ...]
    remedies: tuple[str, ...]

    def __repr__(self) -> str:
        if not self.reasons:
            return "No sign of trouble. But a large unit that the sample missed leaves no sign."
        lines = ["Doubtful:", *(f"- {reason}" for reason in self.reasons)]
        return "\n".join([*lines, "Remedies:", *(f"- {remedy}" for remedy in self.remedies)])


def diagnose(estimator: Any) -> Verdict:
    """Look in a fitted sample for signs that its interval will not cover.

    The verdict is on the 95% interval of the method that was fitted. `AutoInterval` allows for
    skewness, rare cases and an unstable variance, so another method is in doubt where one of its
    limits falls well short of `AutoInterval`'s. `AutoInterval` itself is in doubt where one unit
    decides the estimate, or where the sample missed the giants in its `population`. Negative
    weights, and a calibration total far from the sample's, count against any method.

    With several imputations, a doubt counts if at least half of them raise it.

    Parameters
    ----------
    estimator : estimator
        Any skcalib estimator or pipeline, fitted with `y`.

    Returns
    -------
    Verdict
        The results in doubt, with reasons and remedies.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> sk.diagnostics.diagnose(sk.AutoInterval().fit(schools, "api00"))
    No sign of trouble. But a large unit that the sample missed leaves no sign.
    >>> sk.diagnostics.diagnose(sk.WaldInterval().fit(schools[:20], "enroll")).doubtful
    True
    """
    results = check_estimator(estimator)._results()
    fits, shape = results.completed, results.inference.estimate.shape
    votes: dict[Doubt, Any] = defaultdict(int)
    with np.errstate(all="ignore"), silenced():
        for fit in fits:
            for doubt, where in _doubts_by_result(fit):
                votes[doubt] += where.astype(int)
    doubtful, reasons = np.zeros(shape, dtype=bool), []
    remedies: list[str] = []
    for doubt, n_votes in votes.items():
        if (where := 2 * n_votes >= len(fits)).any():
            doubtful |= where
            reasons.append(doubt.reason.replace("{}", name_results(results.statistic, where), 1))
            remedies += doubt.remedies
    return Verdict(
        shaped(results.statistic, doubtful), tuple(reasons), tuple(dict.fromkeys(remedies))
    )


def _doubts_by_result(results: Results) -> Iterator[tuple[Doubt, Mask]]:
    """Give each doubt with the results that raise it. Columns fitted apart are judged apart."""
    start = 0
    for fit in results.fits if isinstance(results, Columnwise) else [results]:
        end = start + fit.inference.estimate.shape[1]
        for doubt, where in find_doubts(fit):
            marked = np.zeros(results.inference.estimate.shape, dtype=bool)
            marked[:, start:end] = where
            yield doubt, marked
        start = end
