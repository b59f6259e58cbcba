"""Cox's proportional-hazards model. `likelihoods/partial.py` has its algebra."""

from dataclasses import dataclass

import numpy as np

from skcalib._inputs.labels import warn_of_lookalikes
from skcalib._inputs.options import as_list, check_choice
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import is_name
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.event_times import check_names, read_event_times
from skcalib._statistics.kinds import Kind, Specification
from skcalib._statistics.likelihoods.matrix import ModelMatrix
from skcalib._statistics.likelihoods.partial import PartialLikelihood
from skcalib._statistics.likelihoods.risk_sets import RiskMatrix
from skcalib._statistics.lone_cases import warn_of_lone_cases
from skcalib._statistics.regression import ModelColumns, Regression
from skcalib._support.grouping import cross
from skcalib._support.limits import MAX_HELD
from skcalib._support.records import record
from skcalib._support.typing import Codes, Name, Names
from skcalib._weighting.chain import Chain

# A fit holds about this many dense arrays of rows × coefficients at once.
_DENSE_ARRAYS = 5


@dataclass(eq=False, repr=False)
class CoxModel(Specification):
    """Cox's proportional-hazards regression of the time `y`, to pass as ``statistic``.

    The results are the log hazard ratios that the whole population would give, and
    ``summary(exponentiate=True)`` gives the ratios. The fitted estimator gains ``coef_``.

    Parameters
    ----------
    covariates : list of column names, or str
        As for `GLM`. There is no intercept, since the baseline hazard takes its place.
    event : column name
        True or 1 where the time ends in the event, and false or 0 where it is censored.
    entry : column name, optional
        The time after which the row is at risk, on the scale of `y`, for late entry.
    baseline_strata : column name or list of them, optional
        Each level has a baseline hazard of its own. These need not be the design's strata.
    ties : {"efron", "breslow"}, default="efron"
        The approximation for tied events. Efron's is the closer when ties are many.

    See Also
    --------
    Survival : The survival curve.
    GLM : Regression of an outcome that is not censored.

    References
    ----------
    Binder, D. A. (1992). Fitting Cox's proportional hazards models from survey data.
    *Biometrika*, 79, 139-147.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcalib as sk
    >>> people = pd.DataFrame(
    ...     {
    ...         "years": [2, 3, 3, 5, 6, 7, 8, 8],
    ...         "died": [1, 1, 1, 0, 1, 1, 0, 1],
    ...         "smokes": [1, 1, 0, 1, 1, 0, 0, 0],
    ...     }
    ... )
    >>> model = sk.WaldInterval(statistic=sk.CoxModel(["smokes"], "died")).fit(people, "years")
    >>> model.summary(exponentiate=True)["estimate"].round(2).tolist()
    [4.8]
    """

    covariates: Names
    event: Name
    entry: Name | None = None
    baseline_strata: Names | None = None
    ties: str = "efron"

    def _kind(self) -> Kind:
        check_names(self.event, self.entry)
        check_choice("ties", self.ties, ("efron", "breslow"))
        if not all(map(is_name, as_list(self.baseline_strata))):
            raise ValueError("baseline_strata must be the name of a column, or a list of names.")
        return Kind("model", self._bind, split=None)

    def _bind(self, sample: Sample, chain: Chain, options: Options) -> Statistic:
        covariates = ModelColumns.read(sample, self.covariates)
        stratum, gaps = np.zeros(sample.n_rows, dtype=np.intp), covariates.gaps
        for name in as_list(self.baseline_strata):
            labels = sample.table.column(name, "baseline_strata").labels()
            warn_of_lookalikes(labels)
            gaps.append((labels.title, labels.codes < 0))
            stratum = cross(stratum, int(stratum.max()) + 1, labels.codes + 1, labels.size + 1)[0]
        times = read_event_times(sample, chain, options, self.event, self.entry, gaps)
        coded = covariates.code(times.outcomes, sample.n_rows)
        names = coded.slope_names("the baseline hazard")
        _check_size(int(coded.inside.sum()), len(names))
        # Replicates keep the full sample's counts of ties, so that every weight acts smoothly.
        is_tied = (chain.weights != 0) & (self.ties == "efron")

        def make(matrix: ModelMatrix, rows: Codes | slice) -> PartialLikelihood:
            event, entry = times.event[rows], None if times.entry is None else times.entry[rows]
            risk_sets = RiskMatrix.of(times.time[rows], event, entry, stratum[rows], is_tied[rows])
            return PartialLikelihood(matrix, names, event, risk_sets)

        model = _Cox(times.outcomes, names, coded.rows, coded.likelihoods(make), coded.terms)
        model = model.solved(chain.weights)
        warn_of_lone_cases(model, chain, {"an event": times.event})
        return model


def _check_size(n_rows: int, n_coefficients: int) -> None:
    if not n_coefficients:
        raise ValueError("A CoxModel needs a covariate. For the survival curve, use Survival.")
    if n_rows * n_coefficients > (most := MAX_HELD // _DENSE_ARRAYS):
        raise ValueError(
            f"{n_rows:,} rows × {n_coefficients:,} coefficients is past a CoxModel's limit of "
            f"{most:,}. Move a factor with many levels to baseline_strata."
        )


@record
class _Cox(Regression):
    has_intercept = False

    @property
    def is_logarithmic(self) -> bool:
        return True

    @property
    def lost_df(self) -> int:  # type: ignore[override]
        return len(self.labels) - 1
