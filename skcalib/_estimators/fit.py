"""The one fit, which every estimator's ``fit`` calls: from a `Request` to a `FitRecord`.

It has three stages. `describe` builds the design, `weigh` runs the weighting steps, and `estimate`
evaluates the statistic, its variance and its interval. With ``design=``, an earlier fit stands in
for `describe` and for the steps that it has run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcalib._design.record import make_design
from skcalib._estimators import caveats
from skcalib._estimators.columnwise import Columnwise
from skcalib._estimators.lazy_request import collect_named
from skcalib._estimators.request import FittedAttributes, Request, snapshot
from skcalib._estimators.results import Results
from skcalib._estimators.weighting import Weighting
from skcalib._inputs.rows import Rows
from skcalib._inputs.sample import Sample, read_sample
from skcalib._statistics.base import Options
from skcalib._statistics.labels import shaped
from skcalib._statistics.model import Model
from skcalib._support.messages import count, warn
from skcalib._support.records import record
from skcalib._support.typing import Mask
from skcalib._support.versions import refuse_unstamped
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.step_columns import share
from skcalib._variance.replicated.analysis import Replicated
from skcalib._weighting.chain import Chain
from skcalib.exceptions import SurveyWarning


class Subpopulation(NamedTuple):
    """The rows that a fit's ``domain=`` chose, and what messages call that argument."""

    title: str
    rows: Mask


@record
class FitRecord:
    """The weighting, and the results if there was something to estimate."""

    weighting: Weighting
    results: Results | None = None
    #: For each of the request's steps, the chain up to it and its fitted attributes.
    steps: Sequence[tuple[Chain, Mapping[str, Any]]] = ()
    #: The columns of `X`.
    names: Sequence[Any] = ()
    #: The fit's ``domain=``, kept only to warn a later fit that it does not carry over.
    domain: Subpopulation | None = None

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
        if isinstance(statistic, Model):
            found |= statistic.attributes(inference.estimate)
        return found | {
            "estimate_": shaped(statistic, inference.estimate),
            "standard_error_": shaped(statistic, inference.standard_error),
            "df_": shaped(statistic, inference.df),
            "levels_": None if outcomes.levels is None else outcomes.levels.copy(),
            "n_omitted_": outcomes.n_omitted,
        }

    def up_to(self, chain: Chain) -> "FitRecord":
        """Return what one step knows: the weighting as far as its `chain`."""
        whole = self.weighting
        steps = whole.steps[: len(chain.weighters)]
        weighting = replace(whole, chain=chain, steps=steps, plans={})
        return FitRecord(weighting, domain=self.domain)


@np.errstate(all="ignore")  # Results are checked for NaN at the end.
def fit(request: Request, earlier: FitRecord | None = None) -> FitRecord:
    """Run every stage, or those that the `earlier` fit, which ``design=`` names, has not."""
    design = None if earlier is None else earlier.weighting
    if design is not None:
        request = request.after(design.steps, design.keywords, design.replication)
    request.check()
    request = collect_named(request, None if design is None else design.rows)
    sample = read_sample(request.X, request.y, request.keywords)
    start: Chain | Weighting
    if design is None:
        start = describe(request, sample)
    else:
        sample = design.adopt(sample, request.X)
        start = _resume(request, sample, design)
        share(start.chain)
    weighted = weigh(request, sample, start)
    earlier_domain = None if earlier is None else earlier.domain
    if not request.has_results:
        return weighted if earlier_domain is None else replace(weighted, domain=earlier_domain)
    fitted = estimate(request, sample, weighted)
    if earlier_domain is not None:
        _warn_if_wider(fitted.domain, earlier_domain)
    return fitted


def _warn_if_wider(domain: Subpopulation | None, earlier: Subpopulation) -> None:
    """Warn those who expect a design to stay a subset, as it does in R."""
    n_added = np.count_nonzero(~earlier.rows if domain is None else domain.rows & ~earlier.rows)
    if n_added:
        warn(
            f"design= does not keep the earlier fit's {earlier.title}, so these results include "
            f"{count(int(n_added), 'row')} outside it. To stay inside it, pass it again as "
            "domain=, joined by & to any other. Otherwise use a design fitted without domain=.",
            SurveyWarning,
        )


def describe(request: Request, sample: Sample) -> Chain:
    """Build the design record, and start from its weights."""
    return Chain.begin(request.last._amend(make_design(sample, request.last.lonely), sample))


def _resume(request: Request, sample: Sample, earlier: Weighting) -> Weighting:
    """Let the later interval apply its `lonely` and its view of the design."""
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


def weigh(request: Request, sample: Sample, start: Chain | Weighting) -> FitRecord:
    """Run the request's weighting steps."""
    chain, steps = start if isinstance(start, Chain) else start.chain, []
    for step in request.steps:
        chain, attributes = step._weigh(sample, chain)
        steps.append((chain, attributes))
    members = (*request.earlier, *map(snapshot, request.steps))
    replication = request.scope.replication
    lazy_rows = None if sample.table.lazy is None else sample.table.lazy.snapshot()
    if isinstance(start, Chain):
        replicates = [column.name for column in sample.replicate_weights]
        rows = lazy_rows or Rows(sample.table, request.X, request.outcome_names(sample), replicates)
        weighting = Weighting(chain, members, Weighting.strip(sample), rows, replication)
    else:
        plans, rows = {} if steps else start.plans, lazy_rows or start.rows
        weighting = replace(
            start, chain=chain, steps=members, rows=rows, replication=replication, plans=plans
        )
    return FitRecord(weighting, None, steps, sample.table.names)


def estimate(request: Request, sample: Sample, weighted: FitRecord) -> FitRecord:
    """Evaluate the statistic, its variance and its interval."""
    last, kind, chain = request.last, request.kind, weighted.chain
    options = Options(last.q, last.missing, last._observed_information)
    statistic = kind.bind(sample, chain, options)
    analysis = Analysis(statistic.at(chain.weights), chain)
    seen: list[FittedAttributes] = []
    for position, step in enumerate((*request.earlier, *request.steps)):
        analysis, attributes = step._observe(analysis, sample, position)
        seen.append(attributes)
    # The columns of y that are fitted apart, each on the rows that it has.
    groups = []
    if last.missing == "omit_each" and statistic.outcomes.n_omitted and kind.split:
        groups = kind.split(sample.y)
    rule, replication = last._rule(sample, chain.design), request.scope.replication
    if replication is not None:
        is_shared = request.is_reuse or len(groups) > 1 or isinstance(statistic, Model)
        plan = weighted.weighting.plan(replication, is_shared=is_shared)
        analysis = Replicated(analysis.estimate, chain, plan.for_sample(sample))
    if len(groups) < 2:
        results = Results(analysis, rule, rule.conclude(analysis), last.missing != "raise")
    else:
        statistics = [kind.bind(replace(sample, y=group), chain, options) for group in groups]
        results = Columnwise.of(analysis, statistics, rule)
    caveats.warn_if_lacking_limits(results.analysis, results.inference)
    observed = zip(weighted.steps, seen[len(request.earlier) :], strict=True)
    steps = [(step_chain, {**before, **after}) for (step_chain, before), after in observed]
    domain = sample.domain
    chosen = None if domain is None else Subpopulation(domain.title, domain.flags() == 1)
    return FitRecord(weighted.weighting, results, steps, weighted.names, chosen)


__getattr__ = refuse_unstamped("Fit")
