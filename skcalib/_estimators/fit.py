"""The one fit: a function from a request to a record, in stages that can be run apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skcalib._design.record import make_design
from skcalib._estimators import caveats
from skcalib._estimators.request import FittedAttributes, Request, snapshot
from skcalib._estimators.results import Results, Separate
from skcalib._estimators.weighting import Weighting
from skcalib._inputs.rows import Rows
from skcalib._inputs.sample import Sample, read_sample
from skcalib._intervals.inference import SideBySide
from skcalib._statistics.base import Options
from skcalib._statistics.joined import Joined
from skcalib._statistics.labels import shaped
from skcalib._support.records import record
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.step_columns import share
from skcalib._variance.replicated.analysis import Replicated
from skcalib._weighting.chain import Chain


@record
class Fit:
    """The weighting, and the results if there was something to estimate."""

    weighting: Weighting
    results: Results | None = None
    #: For each of the request's steps, the chain up to it and its fitted attributes.
    steps: Sequence[tuple[Chain, Mapping[str, Any]]] = ()
    #: The columns of `X`.
    names: Sequence[Any] = ()

    @property
    def chain(self) -> Chain:
        """The design weights and the steps run on them."""
        return self.weighting.chain

    def attributes(self) -> FittedAttributes:
        """Return the fitted attributes that every estimator has."""
        found: FittedAttributes = {"_fitted_": self}
        if names := self.names:
            found["n_features_in_"] = len(names)
            if isinstance(names[0], str):
                found["feature_names_in_"] = np.fromiter(names, object, len(names))
        if self.results is None:
            return found
        statistic, inference = self.results.statistic, self.results.inference
        outcomes = statistic.outcomes
        return found | {
            "estimate_": shaped(statistic, inference.estimate),
            "standard_error_": shaped(statistic, inference.standard_error),
            "df_": shaped(statistic, inference.df),
            "levels_": None if outcomes.levels is None else outcomes.levels.copy(),
            "n_omitted_": outcomes.n_omitted,
            **statistic.attributes(inference.estimate),
        }

    def up_to(self, chain: Chain) -> "Fit":
        """Return what one step knows: the weighting as far as its own `chain`."""
        whole = self.weighting
        steps = whole.steps[: len(chain.weighters)]
        return Fit(Weighting(chain, steps, whole.sample, whole.rows, whole.replication))


@np.errstate(all="ignore")  # Results are checked for NaN at the end.
def fit(request: Request, design: Weighting | None = None) -> Fit:
    """Run every stage, or those that an earlier fit's `design` has not."""
    if design is not None:
        request = request.after(design.steps, design.keywords, design.replication)
    request.check()
    sample = read_sample(request.X, request.y, request.keywords)
    start: Chain | Weighting
    if design is None:
        start = describe(request, sample)
    else:
        sample = design.adopt(sample, request.X)
        start = _resume(request, sample, design)
        share(start.chain)
    weighted = weigh(request, sample, start)
    return estimate(request, sample, weighted) if request.has_results else weighted


def describe(request: Request, sample: Sample) -> Chain:
    """Build the design record, and start from its weights."""
    return Chain.begin(request.last._amend(make_design(sample, request.last.lonely), sample))


def _resume(request: Request, sample: Sample, earlier: Weighting) -> Weighting:
    """Let the later interval see the design in its own way."""
    design, lonely = earlier.chain.design, request.last.lonely
    if lonely not in ("raise", design.lonely):
        if design.lonely != "raise" or design.second_phase is not None:
            raise ValueError(
                f"lonely={lonely!r} conflicts with the design, which was fitted with "
                f"lonely={design.lonely!r}. Set it there."
            )
        design = replace(design, lonely=lonely)
    if design.merging is not None:
        design = replace(design, merging=None)
    design = request.last._amend(design, sample)
    if design is earlier.chain.design:
        return earlier
    return replace(earlier, chain=replace(earlier.chain, design=design), plans={})


def weigh(request: Request, sample: Sample, start: Chain | Weighting) -> Fit:
    """Run the request's weighting steps."""
    chain, steps = start if isinstance(start, Chain) else start.chain, []
    for step in request.steps:
        chain, parts = step._weigh(sample, chain)
        steps.append((chain, parts))
    members = (*request.earlier, *map(snapshot, request.steps))
    replication = request.scope.replication
    if isinstance(start, Chain):
        rows = Rows(sample.table, request.X, request.outcome_names(sample))
        weighting = Weighting(chain, members, Weighting.strip(sample), rows, replication)
    else:
        plans = {} if steps else start.plans
        weighting = replace(start, chain=chain, steps=members, replication=replication, plans=plans)
    return Fit(weighting, None, steps, sample.table.names)


def estimate(request: Request, sample: Sample, weighted: Fit) -> Fit:
    """Evaluate the statistic, its variance and its interval."""
    last, kind, chain = request.last, request.kind, weighted.chain
    options = Options(last.q, last.missing)
    statistic = kind.bind(sample, chain, options)
    analysis = Analysis(statistic.at(chain.weights), chain)
    seen: list[FittedAttributes] = []
    for position, step in enumerate((*request.earlier, *request.steps)):
        analysis, parts = step._observe(analysis, sample, position)
        seen.append(parts)
    groups = []
    if last.missing == "omit_each" and statistic.outcomes.n_omitted and kind.split:
        groups = kind.split(sample.y)
    rule, replication = last._rule(sample, chain.design), request.scope.replication
    if replication is not None:
        is_shared = request.is_reuse or len(groups) > 1 or statistic.is_profiled
        plan = weighted.weighting.plan(replication, is_shared=is_shared)
        analysis = Replicated(analysis.estimate, chain, plan)
    if len(groups) < 2:
        results = Results(analysis, rule, rule.conclude(analysis), last.missing != "raise")
    else:
        statistics = [kind.bind(replace(sample, y=group), chain, options) for group in groups]
        analyses = [replace(analysis, estimate=own.at(chain.weights)) for own in statistics]
        each = [Results(own, rule, rule.conclude(own), True) for own in analyses]
        joined = replace(analysis, estimate=Joined.of(statistic, statistics).at(chain.weights))
        inference = replace(SideBySide.of([own.inference for own in each]), parts=_join_parts(each))
        results = Separate(joined, rule, inference, True, each)
    caveats.warn_if_undefined(results.statistic, caveats.lack_limits(results.inference))
    found = zip(weighted.steps, seen[len(request.earlier) :], strict=True)
    steps = [(own, {**parts, **more}) for (own, parts), more in found]
    return Fit(weighted.weighting, results, steps, weighted.names)


def _join_parts(each: Sequence[Results]) -> FittedAttributes:
    """Join the fitted attributes that have a value for each result; the others are alike."""
    first = each[0].statistic
    axis = int(first.outcomes.levels is not None)
    shape = (first.domains.size,) * axis + (len(first.labels),) * first.several

    def join(values: Sequence[Any]) -> Any:
        if isinstance(values[0], tuple):
            return type(values[0])(*map(join, zip(*values, strict=True)))
        if (
            np.shape(values[0])[: len(shape)] != shape
            or np.shape(values[0]) == each[0].analysis.chain.weights.shape
        ):
            return values[0]
        return (np.concatenate if first.several else np.stack)(values, axis)

    names = each[0].inference.parts
    return {name: join([own.inference.parts[name] for own in each]) for name in names}
