"""Weight a sample once, then fit any item by any breakdown. Every table is made of these fits."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from sklearn.base import clone

from skcalib._estimators.base import SurveyEstimator, check_estimator
from skcalib._estimators.imputation import MultipleImputation
from skcalib._estimators.intervals.auto import AutoInterval
from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._estimators.pipeline import COMMON_OPTIONS, SurveyPipeline
from skcalib._estimators.request import OUTCOME_KEYWORDS, snapshot
from skcalib._estimators.steps.base import WeightingStep
from skcalib._statistics.kinds import find_kind
from skcalib._support.messages import collected, prefixed, show, warn, warn_again
from skcalib._support.records import record
from skcalib._tables.estimates import Estimates, read_estimates
from skcalib._tables.items import Breakdown, Item, ItemType, columns_of, completed_files
from skcalib.exceptions import SurveyWarning

# The most numeric items in one fit, which holds a copy of each.
_BATCH = 16


@record
class Measure:
    """A statistic as an estimator takes it."""

    statistic: Any
    q: Any = 0.5

    @property
    def is_ratio(self) -> bool:
        """Whether it takes ``denominator=``."""
        return "denominator" in find_kind(self.statistic).uses

    def for_item(self, item: Item) -> "Measure":
        """Return the counterpart that suits the item: for categories, their shares or counts."""
        is_total = isinstance(self.statistic, str) and self.statistic in ("total", "count")
        if item.is_empty:  # Its mean is NaN, where a total is 0 and other statistics may refuse.
            is_quantile = item.type is ItemType.NUMBER and "q" in find_kind(self.statistic).uses
            return self if is_quantile else Measure("mean")
        if item.type is ItemType.NUMBER or find_kind(self.statistic).takes_labels:
            return self
        if is_total:
            return Measure("total" if item.type is ItemType.FLAG else "count")
        return Measure("proportion")


class Fitter:
    """Fits a table's items. The weighting steps run once for each file, unless they depend on y."""

    def __init__(
        self, X: Any, estimator: Any, keywords: Mapping[str, Any], lonely: str = "raise"
    ) -> None:
        self.files = completed_files(X)
        given = AutoInterval() if estimator is None else check_estimator(estimator)
        self.is_pooled = isinstance(given, MultipleImputation)
        if len(self.files) > 1 and estimator is not None and not self.is_pooled:
            raise ValueError(
                f"A list of frames needs estimator=MultipleImputation({type(given).__name__}(...))."
            )
        self.steps, self.interval = _split(given.estimator if self.is_pooled else given, lonely)
        #: The estimator's own statistic.
        self.measure = Measure(self.interval.statistic, self.interval.q)
        check_columnwise(self.measure.statistic)
        _refuse_options(keywords)
        keywords = {name: value for name, value in keywords.items() if value is not None}
        if (earlier := _lent_design(given, len(self.steps), keywords)) is not None:
            self.steps, keywords = [], {**keywords, "design": earlier}
        #: For each file, the keywords of its fits.
        self.keywords = [keywords for _ in self.files]
        if not any(step._scope().uses_y for step in self.steps):
            self._weigh(keywords)

    def estimate(
        self, items: Sequence[Item], measure: Measure, breakdown: Breakdown, alpha: float
    ) -> Iterator[Estimates]:
        """Yield each item's estimates, in no set order. A warning names its item."""
        for batch in self._batches(items, measure):
            if len(batch) > 1:
                with collected() as caught:
                    found = self._estimate(batch, measure, breakdown, alpha)
                if not caught:
                    yield from found
                    continue
            for item in batch:  # Alone, so that each warning is about one item.
                with About(item, breakdown):
                    found = self._estimate([item], measure.for_item(item), breakdown, alpha)
                yield from found

    def population_sizes(self, breakdown: Breakdown, alpha: float) -> Estimates:
        """Estimate each level's population size, with Wald's limits if the interval has none."""
        able = self.interval._scope().statistics
        interval = self.interval if able is None or "count" in able else self.wald()
        fits = self.fit([None], Measure("count"), breakdown, interval)
        return read_estimates(fits, [None], breakdown, alpha)[0]

    def wald(self) -> SurveyEstimator:
        """Return Wald's interval with the table's source of variance."""
        variance = self.interval._scope().replication or "taylor"
        return WaldInterval(variance=variance, lonely=self.interval.lonely, missing="omit")

    def fit(
        self,
        ys: Sequence[Any],
        measure: Measure,
        breakdown: Breakdown,
        interval: SurveyEstimator | None = None,
    ) -> list[SurveyEstimator]:
        """Fit each completed sample: each file with its one y, or each y of the one file."""
        last = snapshot(interval or self.interval, statistic=measure.statistic, q=measure.q)
        asked = {"by": None if breakdown is None else columns_of(breakdown)}
        if not measure.is_ratio:
            asked["denominator"] = None
        return [
            self._model(last).fit(file, y, **{**keywords, **asked})
            for file, keywords in zip(self.files, self.keywords, strict=True)
            for y in ys
        ]

    def check_denominator(self, measures: Iterable[Measure]) -> None:
        """Refuse a denominator that none of the table's statistics uses."""
        if "denominator" in self.keywords[0] and not any(m.is_ratio for m in measures):
            raise ValueError("statistic='ratio' and denominator= must be given together.")

    def _model(self, last: SurveyEstimator) -> SurveyEstimator:
        """Put the steps that have not been run before a copy of an interval."""
        members = [*self.steps, snapshot(last)]
        if not self.steps:
            return members[0]
        return SurveyPipeline([(f"step{k}", member) for k, member in enumerate(members)])

    def _weigh(self, keywords: Mapping[str, Any]) -> None:
        """Run the steps, and put their fit in place of the keywords that describe the design."""
        described = {k: v for k, v in keywords.items() if k not in OUTCOME_KEYWORDS}
        if not self.steps and described.keys() <= {"design"}:
            return
        asked = {k: v for k, v in keywords.items() if k in OUTCOME_KEYWORDS}
        with collected() as caught:  # The files' weights mostly give the same warnings.
            designs = [self._model(self.interval).fit(file, **described) for file in self.files]
        warn_again(caught)
        self.steps, self.keywords = [], [{**asked, "design": design} for design in designs]

    def _batches(self, items: Sequence[Item], measure: Measure) -> Iterator[list[Item]]:
        """Group the numbers that lack the same rows. One fit then lays those rows out for all."""
        statistic = measure.statistic
        can_share = (
            not self.steps
            and isinstance(statistic, str)
            and statistic not in ("count", "proportion")
        )
        groups: dict[Any, list[Item]] = {}
        for item in items:
            is_plain = item.type is ItemType.NUMBER and len(item.columns) == 1 and not item.is_empty
            groups.setdefault(item.gaps if can_share and is_plain else item, []).append(item)
        for group in groups.values():
            yield from (group[start : start + _BATCH] for start in range(0, len(group), _BATCH))

    def _estimate(
        self, items: Sequence[Item], measure: Measure, breakdown: Breakdown, alpha: float
    ) -> list[Estimates]:
        first = items[0]
        ys = first.columns if len(items) == 1 else [[item.name for item in items]]
        fits = self.fit(ys, measure, breakdown, self.wald() if first.is_empty else None)
        return read_estimates(fits, items, breakdown, alpha)


class About(ExitStack):
    """Names the item and the breakdown in a block's warnings, each given once, and its errors."""

    def __init__(self, item: Item, breakdown: Breakdown) -> None:
        super().__init__()
        self._subject = f"the item {show(item.name)}"
        if breakdown is not None:
            self._subject += f" by {show(breakdown)}"
        self._caught = self.enter_context(collected())

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        super().__exit__(None, None, None)
        if isinstance(error, ValueError):
            error.add_note(f"This arose for {self._subject}.")
        elif error is None:
            with prefixed(f"For {self._subject}: "):
                warn_again(self._caught)


def check_columnwise(statistic: Any) -> None:
    """Refuse a statistic that is not of one column."""
    if not find_kind(statistic).is_columnwise:
        raise ValueError("A table gives results for one column at a time: no model or correlation.")


def _split(estimator: Any, lonely: str) -> tuple[list[Any], SurveyEstimator]:
    """Return an estimator's weighting steps, and its interval, which leaves out rows with gaps."""
    if isinstance(check_estimator(estimator), MultipleImputation):
        raise ValueError("estimator cannot itself be a MultipleImputation.")
    steps, last = clone(estimator)._members()
    last._check()
    if lonely != "raise" and last.lonely not in ("raise", lonely):
        raise ValueError(
            f"lonely={lonely!r} conflicts with the estimator's lonely={last.lonely!r}. Set it once."
        )
    lonely = last.lonely if lonely == "raise" else lonely
    if isinstance(last, WeightingStep):
        last = WaldInterval(statistic=last.statistic, q=last.q)
    steps = [snapshot(step, **_shared_defaults(step)) for step in steps]
    return steps, snapshot(last, missing="omit", lonely=lonely)


def _shared_defaults(step: Any) -> dict[str, Any]:
    return {name: value for name, value in COMMON_OPTIONS.items() if name in vars(step)}


def _refuse_options(keywords: Mapping[str, Any]) -> None:
    """Say where the options of an estimator belong."""
    if "missing" in keywords:
        raise TypeError("A table has no missing=: it estimates each item on the rows that it has.")
    for name in ("statistic", "q", "variance", "df"):
        if name in keywords:
            raise TypeError(
                f"{name}= is an option of the estimator, and not of the table. Pass "
                f"estimator=AutoInterval({name}=...)."
            )


def _lent_design(
    estimator: SurveyEstimator, n_steps: int, keywords: Mapping[str, Any]
) -> SurveyEstimator | None:
    """Return a fitted estimator whose design is the table's, because the call describes none."""
    if "design" in keywords:
        return None
    if isinstance(estimator, MultipleImputation) and not estimator.__sklearn_is_fitted__():
        estimator = estimator.estimator
    is_fitted = estimator.__sklearn_is_fitted__()
    lacking = [f"{name}=" for name in estimator._described_design() if name not in keywords]
    if is_fitted and len(estimator._state().weighting.steps) > n_steps:
        lacking.append("design=")
    if lacking and is_fitted and keywords.keys() <= set(OUTCOME_KEYWORDS):
        return estimator
    if lacking:
        warn(
            f"The estimator was fitted with {', '.join(dict.fromkeys(lacking))}, which this call "
            "lacks, and the table uses only the call's keywords. To reuse a fit, pass it as "
            "design=, and leave its weighting steps out of the estimator.",
            SurveyWarning,
        )
    return None
