"""What a fit asks of its estimators, and the check that nothing in a request is ignored."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

from skcalib._design.lonely import LONELY
from skcalib._design.record import Design
from skcalib._inputs.options import check_choice, is_number
from skcalib._inputs.sample import Sample
from skcalib._intervals.base import Rule, Student
from skcalib._statistics.kinds import Kind, find_kind
from skcalib._statistics.outcomes import MISSING
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.base import Replication
from skcalib._weighting.chain import Chain

# Fitted attributes by name.
FittedAttributes: TypeAlias = dict[str, Any]

# The keywords of fit that select results; the others describe the design.
OUTCOME_KEYWORDS = ("domain", "by", "denominator")
# Keywords of fit that mean something only to certain intervals.
_OPT_IN = {
    "subsamples": "RandomGroupInterval",
    "replicate_weights": "WaldInterval(variance=SuppliedReplicates(kind=...))",
}

_NO_Y = "{} requires y to be passed, but the target y is None."


class Scope(NamedTuple):
    """What an estimator can do, with the options that it has."""

    #: The names of the statistics that it can estimate; None for all.
    statistics: Collection[str] | None = None
    #: Each keyword of `fit` that it cannot honour, with the reason.
    refusals: Mapping[str, str] = MappingProxyType({})
    #: The opt-in keywords that it uses.
    reads: Collection[str] = ()
    #: An interval's source of variance, if not linearisation.
    replication: Replication | None = None
    #: Whether an interval refits the steps to resamples of its own.
    resamples: bool = False
    #: Why an interval can follow no step.
    no_steps: str = ""
    #: Why replicates cannot give a step's variance.
    no_replicates: str = ""
    #: How a step depends on `y`, so that another fit cannot reuse it.
    uses_y: str = ""


class Member:
    """What a fit asks of any estimator. Subclasses define the last three methods."""

    _needs_y: ClassVar[bool] = True
    #: Whether a GLM's scores take the observed information, where R takes the expected.
    _observed_information: ClassVar[bool] = False

    statistic: Any
    missing: str
    q: Any = 0.5
    lonely: str = "raise"

    def _check(self) -> Scope:
        """Check the common options, and then the estimator's own."""
        kind = find_kind(self.statistic)
        check_choice("missing", self.missing, MISSING)
        check_choice("lonely", self.lonely, LONELY)
        if "q" not in kind.uses and not (is_number(self.q) and self.q == 0.5):
            raise ValueError("q has no meaning unless statistic='quantile'.")
        return self._scope()

    def _scope(self) -> Scope:
        """Check the estimator's own options, and say what it can do with them."""
        return Scope()

    def _amend(self, design: Design, sample: Sample) -> Design:
        """Return the design as the interval's variance sees it."""
        return design

    def _rule(self, sample: Sample, design: Design) -> Rule:
        """Read the interval's own columns, and return its rule."""
        return Student()


class Step(Member):
    """What it asks of a weighting step besides."""

    _needs_y: ClassVar[bool] = False

    def _weigh(self, sample: Sample, chain: Chain) -> tuple[Chain, FittedAttributes]:
        """Read the step's columns, extend `chain` by it, and give its fitted attributes."""
        raise NotImplementedError

    def _observe(
        self, analysis: Analysis, sample: Sample, position: int
    ) -> tuple[Analysis, FittedAttributes]:
        """See the outcomes; the step is at `position` in the chain."""
        return analysis, {}


_Member = TypeVar("_Member", bound=Member)


def options_of(member: Member) -> dict[str, Any]:
    """Return an estimator's attributes, less the fitted ones."""
    return {name: value for name, value in vars(member).items() if name[-1] != "_"}


def snapshot(member: _Member, **changes: Any) -> _Member:
    """Copy an estimator's options, so that later changes to it do not reach a record."""
    copy = object.__new__(type(member))
    vars(copy).update(options_of(member), **changes)
    return copy


@dataclass(slots=True)
class Request:
    """The steps, the estimator that gives the interval and its scope, and `fit`'s arguments."""

    steps: Sequence[Step]
    last: Member
    scope: Scope
    X: Any
    y: Any
    keywords: Mapping[str, Any]
    #: The steps and the keywords of the fit that ``design=`` names, if it is given.
    earlier: Sequence[Step] = ()
    inherited: Collection[str] = ()
    is_reuse: bool = False
    #: What messages call `last`; by default its class.
    name: str = ""
    kind: Kind = field(init=False)

    def __post_init__(self) -> None:
        self.kind = find_kind(self.last.statistic)
        self.name = self.name or type(self.last).__name__

    @property
    def has_results(self) -> bool:
        """Whether there is something to estimate."""
        return self.y is not None or not self.kind.needs_y

    def outcome_names(self, sample: Sample) -> list[Any]:
        """Name the columns that were read for the results."""
        columns = (*sample.y, sample.denominator, sample.domain)
        return [column.name for column in columns if column is not None] + sample.by_names

    def after(
        self, steps: Sequence[Step], keywords: Collection[str], replication: Replication | None
    ) -> "Request":
        """Continue from an earlier fit's steps, design keywords and supplied replicates."""
        for keyword in self.keywords:
            if keyword not in (*OUTCOME_KEYWORDS, "subsamples"):
                raise ValueError(f"design= describes the whole design, so leave {keyword}= out.")
        for step in steps:
            if reason := step._scope().uses_y:
                raise ValueError(
                    f"design= cannot reuse {type(step).__name__}, which depends on y: {reason} "
                    "Fit it again for each y; it can itself take the steps before it as design=."
                )
        request = replace(self, earlier=steps, inherited=keywords, is_reuse=True)
        asked = self.scope.replication
        if "replicate_weights" not in keywords or (asked is not None and asked._reads):
            return request
        last, is_step = self.last, bool(self.steps) and self.last is self.steps[-1]
        if replication is None or not (is_step or getattr(last, "variance", None) == "taylor"):
            raise ValueError(
                "The design's variance comes from its replicate_weights, so it needs an interval "
                "that reads them, such as AutoInterval(variance=SuppliedReplicates(kind))."
            )
        if is_step:
            return replace(request, scope=self.scope._replace(replication=replication))
        last = snapshot(last, variance=replication)
        return replace(request, last=last, scope=last._scope())

    def check(self) -> None:
        """Refuse whatever would otherwise be ignored."""
        scope, name, given = self.scope, self.name, self.keywords
        for step in (*self.earlier, *self.steps):
            step_scope = scope if step is self.last else step._check()
            is_refitted = scope.resamples or scope.replication is not None
            if reason := scope.no_steps or (step_scope.no_replicates if is_refitted else ""):
                raise ValueError(f"{name} cannot follow {type(step).__name__}: {reason}")
            self._check_member(step, step_scope)
            if step._needs_y and self.y is None:
                raise ValueError(_NO_Y.format(type(step).__name__))
        self._check_member(self.last, scope)
        if self.has_results and self.kind.no_linearisation and scope.replication is None:
            raise ValueError(self.kind.no_linearisation)
        reads = (*scope.reads, *(scope.replication._reads if scope.replication else ()))
        for keyword, reader in _OPT_IN.items():
            is_kept = not self.has_results and keyword == "replicate_weights"
            if keyword in given and keyword not in reads and not is_kept:
                raise ValueError(f"{name} does not use {keyword}=; {reader} does.")
        if not self.has_results:
            self._check_weights_only()
        elif ("denominator" in self.kind.uses) != ("denominator" in given):
            raise ValueError("statistic='ratio' and denominator= must be given together.")

    def _check_weights_only(self) -> None:
        """Let an interval do without `y` only if it leaves something to reuse or to export."""
        asked = [keyword for keyword in OUTCOME_KEYWORDS if keyword in self.keywords]
        leaves = self.scope.replication or self.keywords or self.steps
        if asked:
            sizes = (
                ""
                if asked == ["denominator"]
                else ", or use statistic='count' for the domains' sizes"
            )
            raise ValueError(
                f"{asked[0]}= has no meaning without y: it selects results, and a design covers "
                f"the whole sample. Give it to the fit that has y{sizes}."
            )
        if self.last._needs_y and not leaves:
            raise ValueError(_NO_Y.format(self.name))

    def _check_member(self, member: Member, scope: Scope) -> None:
        name = self.name if member is self.last else type(member).__name__
        if scope.statistics is not None and self.kind.name not in scope.statistics:
            raise ValueError(
                f"{name} cannot estimate a {self.kind.name}, only: {', '.join(scope.statistics)}. "
                "WaldInterval can, alone or after LinearCalibrator."
            )
        inherited = scope.replication._refusals() if scope.replication else {}
        for keyword, reason in {**scope.refusals, **inherited}.items():
            if keyword in self.keywords or keyword in self.inherited:
                raise ValueError(f"{name} cannot honour {keyword}=: {reason}")
