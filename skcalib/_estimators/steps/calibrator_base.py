"""From a calibrator's options to the problem that the solver is given."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skcalib._estimators.request import FittedAttributes, Scope
from skcalib._estimators.steps.base import RegressionStep
from skcalib._inputs.options import check_choice, check_integer, check_number, is_number
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table
from skcalib._support.grouping import least, representatives
from skcalib._support.messages import count, show, warn
from skcalib._support.typing import ColumnLike, Floats, Names, TargetsLike
from skcalib._weighting import targets as reading
from skcalib._weighting.auxiliaries import Auxiliaries
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.chain import Chain
from skcalib._weighting.kept_sums import KeptSums
from skcalib._weighting.regressors import Regressors
from skcalib._weighting.screening import condition_on_classes
from skcalib._weighting.solver import Distance
from skcalib._weighting.target_covariance import errors_of_targets
from skcalib._weighting.unlabelled import PartialRaking
from skcalib._weighting.within import read_within
from skcalib.exceptions import WeightWarning

FIRST_PHASE_COVARIANCE = (
    "target_covariance is for targets from an independent survey. The variance of those taken "
    "from the first phase is counted already, so leave it out."
)

_TARGETS = """\
targets : mapping or list
    ``{column: total}`` for a numeric column and ``{column: {level: total}}`` for a
    categorical one; a tuple of columns crosses them. A pandas Series, such as the
    result of ``value_counts()``, serves for the levels. Crossed ones may be a
    ``pandas.crosstab``, a frame or nested dicts; named levels are matched by name. With
    ``phase2``, a list of columns takes the totals, and the sum of weights, from the first
    phase; write a column of numeric codes as ``(column,)`` to make it categorical.
%(scale_parameters)s
ratio_bounds : (float, float), optional
    Limits on final weight over input weight. They hold, or ``fit`` raises.
households : column, optional
    Gives all rows with the same label the same final weight, by calibrating on
    household means. Their input weights must be equal.
ridge : float, default=0
    Above 0, targets may be missed. The distance gains gap² / (2 × ridge × target)
    for each level, and likewise for each numeric column, standardised over the rows
    that have a weight. The sum of weights is still met.
tol : float, default=1e-10
    The gap allowed, relative to a level's count or to N standard deviations.
max_iter : int, default=100
    The most Newton steps."""
_SCALE = """\
weight_sum : float, optional
    The population's size. Any categorical target fixes it too. With numeric totals
    alone it is left free, and the regression has no intercept.
target_scale : {"total", "mean"}, default="total"
    With "mean", targets are shares and means. The weights then add up to
    `weight_sum`, or keep their sum if that is omitted.
within : column name or list of them, optional
    With ``target_scale="mean"``, the shares and means hold inside each group of this column,
    which keeps its sum of weights; with `weight_sum`, its share of that sum. A target that
    is crossed with the column gives each group its own shares, or its own mean:
    ``{("region", "age"): {"north": 44.1, "south": 47.3}}``.
target_covariance : pandas.DataFrame or pandas.Series, optional
    The covariance of targets that an independent survey estimated, as `estimate_targets`
    gives it. It is on the scale of `targets`, and labelled as the rows of `weighting_report`.
    Targets that it leaves out are exact. A Series gives variances alone: the targets are
    then taken as uncorrelated, except that the levels of a margin whose sum is fixed get
    the negative correlations of a multinomial sample."""
_ATTRIBUTES = """\
%(attributes_section)s
n_iter_ : int
    The Newton steps taken.
coef_ : pandas.Series or pandas.DataFrame
    The working regression's coefficients, 0 for a redundant column. With a `GLM` as the
    statistic, that model's."""


@dataclass(eq=False, repr=False)
class Calibrator(RegressionStep):
    """Base class of the calibrators that meet margins and totals."""

    _kind: ClassVar[str] = "linear"
    _doc_entries: ClassVar[Mapping[str, str]] = {
        "calibration_parameters": _TARGETS,
        "scale_parameters": _SCALE,
        "calibration_attributes_section": _ATTRIBUTES,
    }
    #: Whether a list of columns names categories even if they hold numbers.
    _levels_only: ClassVar[bool] = False

    targets: TargetsLike | None = None
    _: KW_ONLY
    weight_sum: float | None = None
    target_scale: str = "total"
    within: Names | None = None
    target_covariance: pd.DataFrame | pd.Series | None = None
    ratio_bounds: tuple[float, float] | None = None
    households: ColumnLike | None = None
    ridge: float = 0.0
    tol: float = 1e-10
    max_iter: int = 100

    @property
    def coef_(self) -> Any:
        """The working regression's coefficients, labelled by target; or a `GLM`'s own."""
        return vars(self)["coef_"] if self._gives_glm else self._coefficients()

    def _scope(self) -> Scope:
        check_choice("target_scale", self.target_scale, ("total", "mean"))
        if self.within is not None and self.target_scale != "mean":
            raise ValueError(
                "within= needs shares, with target_scale='mean'. For counts in each group, cross "
                "the targets with its column instead."
            )
        if self.weight_sum is not None:
            check_number("weight_sum", self.weight_sum, above=0)
        check_number("ridge", self.ridge, at_least=0)
        check_number("tol", self.tol, above=0, below=1)
        check_integer("max_iter", self.max_iter, at_least=1)
        return Scope()

    def _distance(self) -> Distance:
        bounds: Any = self.ratio_bounds
        if bounds is None:
            return Distance(self._kind)
        if not (
            isinstance(bounds, list | tuple | np.ndarray)
            and len(bounds) == 2
            and all(map(is_number, bounds))
            and bounds[0] < bounds[1]
        ):
            raise ValueError(
                "ratio_bounds must be two numbers (low, high) with low below high; got "
                f"{bounds!r}. Use infinity for a side with no bound."
            )
        return Distance(self._kind, float(bounds[0]), float(bounds[1]))

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        distance = self._distance()
        from_first_phase = isinstance(self.targets, list) and sample.phase2 is not None
        if from_first_phase:
            targets = self._first_phase_targets(sample, chain)
            chain = condition_on_classes(chain, sample, targets)
        else:
            targets = self._known_targets(sample, chain)
        rows = chain.design.first_phase_weights > 0 if from_first_phase else chain.measured
        auxiliaries, regressors = Auxiliaries.build(
            targets, sample.n_rows, rows, constant=self.ridge > 0
        )
        if not regressors.width:
            raise ValueError(f"{type(self).__name__} needs targets or weight_sum.")
        if self.households is not None:
            regressors = _by_household(regressors, sample, chain, self.households)
        kept = None
        if self.target_scale == "mean" and (self.weight_sum is None or targets.is_within):
            kept = KeptSums.of(targets, auxiliaries, sample.n_rows, self._size)
        calibration = self._weighter_type(targets, sample, chain)(
            auxiliaries,
            regressors,
            auxiliaries.scaled_targets(targets),
            distance,
            float(self.tol),
            int(self.max_iter),
            float(self.ridge),
            kept_sums=kept,
            from_first_phase=from_first_phase,
            covariance_root=self._covariance_root(targets, auxiliaries),
        )
        chain = chain.extend(calibration)
        details = chain.details(calibration)
        warn_of_negative_weights(chain.weights, "Set ratio_bounds, or use RakingCalibrator.")
        if self.ridge:
            wanted = details.problem.targets
            gaps = wanted - calibration.regressors.totals(chain.weights)
            warn(
                f"With ridge={self.ridge:g} the weights miss their targets. Worst gaps: "
                f"{calibration.worst_gaps(wanted, gaps)}.",
                WeightWarning,
            )
        return chain, {"n_iter_": details.solution.n_iter}

    @property
    def _size(self) -> float | None:
        """`weight_sum` as a float, whatever kind of number it came as."""
        return None if self.weight_sum is None else float(self.weight_sum)

    def _covariance_root(self, targets: reading.Targets, auxiliaries: Auxiliaries) -> Floats | None:
        """Return a root of the covariance of the solver's targets; None if they are exact."""
        if self.target_covariance is None:
            return None
        root = errors_of_targets(
            self.target_covariance,
            targets,
            are_shares=self.target_scale == "mean",
            has_weight_sum=self.weight_sum is not None,
            lenient=self.ridge > 0,
        )
        return auxiliaries.scaled_totals(root if auxiliaries.has_constant else root[1:])

    def _skips_unlabelled(self) -> bool:
        """Say whether a row that lacks a margin's label is left out of that margin."""
        return False

    def _weighter_type(
        self, targets: reading.Targets, sample: Sample, chain: Chain
    ) -> Callable[..., Calibration]:
        if not (targets.skips_unlabelled and any(m.codes.min() < 0 for m in targets.margins)):
            return Calibration
        unlabelled = Regressors.of_numbers(
            np.array([m.codes < 0 for m in targets.margins], dtype=float)
        )
        if self.households is not None:
            unlabelled = _by_household(unlabelled, sample, chain, self.households)
        group = targets.margins[0].codes if targets.is_within else np.zeros(sample.n_rows, np.intp)
        return partial(PartialRaking, unlabelled=unlabelled, group=group)

    def _first_phase_targets(self, sample: Sample, chain: Chain) -> reading.Targets:
        if self.weight_sum is not None or self.target_scale != "total":
            raise ValueError(
                "weight_sum and target_scale have no meaning for targets taken from the "
                "first phase. Calibrate to known totals in a step of their own."
            )
        if self.target_covariance is not None:
            raise ValueError(FIRST_PHASE_COVARIANCE)
        if self._skips_unlabelled():
            raise ValueError(
                "missing_labels='skip' is for known targets. The first phase counts the rows that "
                "lack a label too, so give them a level of their own."
            )
        return reading.read_first_phase(
            sample.table,
            list(self.targets or ()),
            chain.design.first_phase_weights,
            chain.measured,
            as_levels=self._levels_only,
        )

    def _known_targets(self, sample: Sample, chain: Chain) -> reading.Targets:
        lenient, skip = self.ridge > 0, self._skips_unlabelled()
        given = {} if self.targets is None else self.targets
        table, rows = sample.table, chain.measured
        if self.within is not None:
            targets = read_within(
                table, given, self.within, chain.weights, rows, lenient=lenient, skip=skip
            )
            return targets if self._size is None else targets.scaled_to(self._size)
        targets = reading.read_known(table, given, rows, lenient=lenient, skip=skip)
        current = float(chain.weights.sum())
        if self.target_scale == "mean":
            return reading.from_shares(targets, self._size or current)
        return reading.from_totals(targets, self._size, current, lenient=lenient)

    def _read_regressors(self, table: Table) -> Regressors:
        regressors = self._auxiliaries().read(table)
        if self.households is None:
            return regressors
        households = table.labels(self.households, "households")
        return regressors.averaged(
            households.codes, households.size, np.ones(len(households.codes))
        )


def warn_of_negative_weights(weights: Floats, remedy: str) -> None:
    """Warn if any weight is below zero."""
    if least(weights) < 0:
        warn(
            f"Calibration gave {count((weights < 0).sum(), 'negative weight')}, down to "
            f"{weights.min():.4g}. {remedy}",
            WeightWarning,
        )


def _by_household(regressors: Regressors, sample: Sample, chain: Chain, source: Any) -> Regressors:
    households = sample.table.labels(source, "households")
    codes, weights = households.codes, chain.weights
    rows = weights != 0
    first = rows.nonzero()[0][representatives(codes[rows], households.size)]
    differs = rows & (np.abs(weights - weights[first][codes]) > 1e-9 * np.abs(weights))
    if differs.any():
        raise ValueError(
            f"The input weights differ within household "
            f"{show(households.levels[codes[differs.argmax()]])}, so it cannot have one "
            "weight. Give each household one input weight, and a label that is unique "
            "in the whole sample."
        )
    return regressors.averaged(codes, households.size, rows * 1.0)
