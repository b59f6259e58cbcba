"""`CustomStatistic`, a user's function of the weights.

`user_function.py` calls the function, and `user_checks.py` checks it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Options
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.outcomes import Domains, check_size, read_outcomes
from skcalib._statistics.user_checks import examine
from skcalib._statistics.user_function import Calls, UserFunction
from skcalib._support.messages import silenced
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.chain import Chain

_NO_INFLUENCE = (
    "A CustomStatistic without influence= has no linearised variance. Give its influence "
    "function, or use replication, as in AutoInterval(variance=Jackknife()) or "
    "WaldInterval(variance=Bootstrap())."
)


@dataclass(eq=False, repr=False)
class CustomStatistic(Specification):
    """Your own function of the weights, to pass as ``statistic``.

    Parameters
    ----------
    function : callable
        ``function(y, weights, inside)`` returns a number, or a labelled Series of them. Its
        arguments are arrays over all rows, and `inside` marks the domain, so the result may
        depend on rows outside it. It gets one column of `y` at a time.
    influence : callable, optional
        It takes the same arguments, and returns the derivative of the result by each row's
        weight, for the rows outside the domain too. For a Series, that is rows × results: an
        array, or a frame with the Series's labels as columns. It is compared with numerical
        derivatives on a few rows, and a disagreement warns. Without it the variance must come
        from replicates, and there is no design effect.

    See Also
    --------
    EstimatingEquation : A parameter that solves an equation, with no derivative to write.

    Notes
    -----
    A row that was not measured, or that ``missing="omit"`` leaves out for lack of `y`, has a
    weight of 0 and another row's `y`. Under ``missing="raise"``, a `y` that is missing outside
    the domain stays NaN. Replicates have weights of 0 too, so always use the weights.

    The jackknife needs a smooth function. For one that jumps, as a quantile does, use
    `Bootstrap` or `BalancedRepeated`. The fit warns if the function moves only in jumps, and if
    it seems to ignore `inside`.

    References
    ----------
    .. [1] J.-C. Deville, "Variance estimation for complex statistics and estimators:
       linearization and residual techniques", Survey Methodology 25, 1999.

    Examples
    --------
    Each domain's share of the total:

    >>> import skcalib as sk
    >>> def share(y, weights, inside):
    ...     return weights @ (y * inside) / (weights @ y)
    >>> def influence(y, weights, inside):
    ...     return y * (inside - share(y, weights, inside)) / (weights @ y)
    >>> schools = sk.datasets.load_schools("stratified")
    >>> model = sk.WaldInterval(statistic=sk.CustomStatistic(share, influence))
    >>> model = model.fit(schools, "enroll", by="awards", strata="stype", population_size="fpc")
    >>> model.estimate_.round(3), model.standard_error_.round(3)
    (array([0.441, 0.559]), array([0.036, 0.036]))
    """

    function: Callable[[Floats, Floats, Mask], float | pd.Series]
    influence: Callable[[Floats, Floats, Mask], ArrayLike] | None = None

    def _kind(self) -> Kind:
        if not callable(self.function):
            raise ValueError(f"function must be callable; got {self.function!r}.")
        if not (self.influence is None or callable(self.influence)):
            raise ValueError(f"influence must be callable or None; got {self.influence!r}.")
        return Kind(
            UserFunction.name, self._bind, no_linearisation="" if self.influence else _NO_INFLUENCE
        )

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> UserFunction:
        omits = options.missing != "raise"
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, all_rows=omits)
        counted = outcomes.observed if omits else chain.measured
        counted = np.ones(sample.n_rows, dtype=bool) if counted is None else counted
        groups, size = outcomes.domains.codes(sample.n_rows), outcomes.domains.size
        first = groups.argmin()
        columns = list(outcomes.columns) if omits else [column.floats() for column in sample.y]
        columns = [np.where(counted, y, y[first]) for y in columns]
        calls = Calls(self.function, self.influence, counted, None)
        if outcomes.is_provisional:
            with silenced():
                alone = self._bind(replace(sample, y=sample.y[:1]), chain, options)
            calls = replace(calls, labels=alone.calls.labels)
            # With every domain empty, the function is not called on rows that give no result.
            outcomes = replace(outcomes, domains=Domains(np.full(len(groups), size), size))
        elif groups[first] == size:
            raise ValueError("The domain holds no row with a value of y.")
        else:
            calls = calls.labelled(columns[0], chain.weights, groups == groups[first])
        labels, origins = outcomes.names, outcomes.origins
        if calls.labels is not None:
            check_size(size, len(labels) * len(calls.labels))
            origins = [name for name in origins for _ in calls.labels]
            pairs = [(name, label) for name in labels for label in calls.labels]
            labels = pairs if outcomes.several else calls.labels
        statistic = UserFunction(
            replace(outcomes, columns=columns, origins=origins),
            calls,
            labels,
            several=outcomes.several or calls.labels is not None,
            has_scores=self.influence is not None,
        )
        return examine(statistic, chain.weights)
