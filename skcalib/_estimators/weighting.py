"""A sample's design and weighting: the part of a fit that ``design=`` reuses."""

from collections.abc import Mapping, Sequence
from dataclasses import field, fields, replace
from operator import attrgetter
from typing import Any

import numpy as np

from skcalib._estimators.request import OUTCOME_KEYWORDS, Step
from skcalib._inputs.lazy import LazyRows
from skcalib._inputs.rows import Rows
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table, is_name
from skcalib._support.records import record
from skcalib._variance.replicated.analysis import ReplicatePlan
from skcalib._variance.replicated.base import Replication
from skcalib._weighting.chain import Chain

_NO_TABLE = Table(None)
_FIELDS = attrgetter(*(each.name for each in fields(Sample)))
_OUTCOME_FIELDS = ("table", "y", "several_y", "denominator", "domain", "by", "by_names")


@record
class Weighting:
    """The chain, the steps that made it, and the sample without its frame and outcomes."""

    chain: Chain
    steps: Sequence[Step]
    sample: Sample
    rows: Rows | LazyRows
    #: The fit's source of variance, if not linearisation.
    replication: Replication | None
    #: The replicates used so far, by their method's options.
    plans: dict[str, ReplicatePlan] = field(default_factory=dict)

    @staticmethod
    def strip(sample: Sample) -> Sample:
        """Keep the design's columns, and of its keywords only the names."""
        given = sample.arguments
        names = {k: _names(v) for k, v in given.items() if k not in OUTCOME_KEYWORDS}
        kept = Sample(*_FIELDS(sample))  # A copy, made several times quicker than by `replace`.
        kept.table, kept.arguments, kept.y = _NO_TABLE, names, []
        kept.denominator = kept.domain = kept.by = kept.joint_chances = None
        return kept

    @property
    def keywords(self) -> Mapping[str, Any]:
        """The keywords that described the design."""
        return self.sample.arguments

    def adopt(self, sample: Sample, X: Any) -> Sample:
        """Give a later sample this design's columns."""
        if isinstance(self.rows, Rows):  # A lazy frame's rows were checked as they were read.
            self.rows.check(sample.table, X)
        outcomes = {name: getattr(sample, name) for name in _OUTCOME_FIELDS}
        subsamples = sample.subsamples or self.sample.subsamples
        arguments = {**self.keywords, **sample.arguments}
        return replace(self.sample, **outcomes, subsamples=subsamples, arguments=arguments)

    def plan(self, replication: Replication, *, is_shared: bool) -> ReplicatePlan:
        """Lay out the replicates, or find them again; shared ones remember their weights."""
        options = [np.asarray(value).tolist() for value in replication.get_params().values()]
        key = f"{type(replication).__name__}{options}"
        if key not in self.plans:
            self.plans[key] = replication._plan(self.sample, self.chain)
        if is_shared and self.plans[key].memory is None:
            # One plan at a time remembers, so that the bound on memory holds.
            self.plans.update({k: replace(plan, memory=None) for k, plan in self.plans.items()})
            self.plans[key] = self.plans[key].remembering()
        return self.plans[key]


def _names(source: Any) -> Any:
    """Keep a column's name, or those in a short list; None stands for values."""
    if isinstance(source, list | tuple) and len(source) < 20:
        return [_names(item) for item in source]
    return source if is_name(source) else None
