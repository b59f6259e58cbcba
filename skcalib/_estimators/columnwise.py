"""``missing="omit_each"``: a separate fit for each column of `y`, on the rows that it has.

The fits' results are stacked side by side, as domains × columns. Whatever concerns one column,
including a contrast between its domains, is answered by that column's own fit. Covariances and
contrasts across columns come from the stacked statistic, in which a row scores zero for the
columns that it lacks. The rest of the package sees only an ordinary statistic and inference.
"""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from skcalib._estimators.results import Results
from skcalib._intervals.base import Rule
from skcalib._intervals.inference import Inference
from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.outcomes import Domains
from skcalib._statistics.tangent import Tangent
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Tail
from skcalib._variance.analysis import Analysis


@record
class Columnwise(Results):
    """The stacked results of `fits`, one for each column of `y` (or pair, for a correlation)."""

    fits: Sequence[Results]

    @classmethod
    def of(cls, complete: Analysis, statistics: Sequence[Statistic], rule: Rule) -> "Columnwise":
        """Fit each of `statistics`.

        `complete` analyses all the columns on the rows that have them all. It lends only its
        labels and its source of variance.
        """
        weights = complete.chain.weights
        analyses = [replace(complete, estimate=statistic.at(weights)) for statistic in statistics]
        fits = [Results(analysis, rule, rule.conclude(analysis), True) for analysis in analyses]
        stacked = _StackedStatistic.of(complete.statistic, statistics)
        estimate = stacked.stack([analysis.estimate for analysis in analyses])
        attributes = {
            name: _stack_attribute([fit.inference.attributes[name] for fit in fits], stacked)
            for name in fits[0].inference.attributes
        }
        inference = _StackedInference.of([fit.inference for fit in fits])
        inference = replace(inference, attributes=attributes)
        return cls(replace(complete, estimate=estimate), rule, inference, True, fits)

    def _slices(self) -> list[slice]:
        """Return each fit's columns among the stacked ones."""
        ends = np.cumsum([len(fit.statistic.labels) for fit in self.fits]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def _sample_facts(self) -> tuple[Any, Floats, Any]:
        facts = [np.broadcast_arrays(*fit._sample_facts()) for fit in self.fits]
        n, variance, n_omitted = (np.hstack(fact) for fact in zip(*facts, strict=True))
        return n, variance, n_omitted

    def _warn_if_collapsed(self, is_point: Mask) -> None:
        for fit, columns in zip(self.fits, self._slices(), strict=True):
            fit._warn_if_collapsed(is_point[:, columns])

    def _source_of(self, tangents: Sequence[Tangent]) -> tuple[Results, Sequence[Tangent]]:
        is_used = np.any([tangent.table for tangent in tangents], axis=(0, 1))
        for fit, columns in zip(self.fits, self._slices(), strict=True):
            if is_used[columns].sum() == is_used.sum():
                return fit, [self._restrict(tangent, columns) for tangent in tangents]
        return self, tangents

    def _restrict(self, tangent: Tangent, columns: slice) -> Tangent:
        """Write a function of the stacked results as one of the only columns that it uses."""
        restricted, function = tangent._replace(table=tangent.table[:, columns]), tangent.function
        if function is None:
            return restricted

        def of_columns(values: Floats) -> float:
            stacked = self.inference.estimate.copy()
            stacked[:, columns] = values
            return function(stacked)

        return restricted._replace(function=of_columns)


def _stack_attribute(values: Sequence[Any], stacked: "_StackedStatistic") -> Any:
    """Stack a fitted attribute whose leading axes are those of each fit's ``estimate_``."""
    if isinstance(values[0], tuple):  # A named pair, such as (low, high).
        fields = zip(*values, strict=True)
        return type(values[0])(*(_stack_attribute(side, stacked) for side in fields))
    has_levels = stacked.outcomes.levels is not None
    blocks = []
    for value, statistic in zip(values, stacked.statistics, strict=True):
        trailing = np.shape(value)[has_levels + statistic.several :]
        blocks.append(np.reshape(value, (stacked.domains.size, -1, *trailing)))
    joined = np.concatenate(blocks, axis=1)
    return joined if has_levels else joined[0]


@record
class _StackedStatistic(Statistic):
    """The columns of `statistics`, in turn. A row is in a domain if any of them has it there."""

    statistics: Sequence[Statistic]
    labels: list[Any] = field()
    several: bool = field()
    name: str = field()
    range: tuple[float, float] = field()
    is_centred: bool = field()
    is_confined: bool = field()
    is_inverted: bool = field()
    is_total: bool = field()
    is_share: bool = field()
    uses_all_rows: bool = field()
    has_scores: bool = field()

    @classmethod
    def of(cls, complete: Statistic, statistics: Sequence[Statistic]) -> "_StackedStatistic":
        """Stack `statistics`, under the labels of `complete`."""
        groups = [statistic.domains.groups for statistic in statistics]
        # A row outside every domain has the highest code.
        union = None if any(g is None for g in groups) else np.minimum.reduce(np.array(groups))
        return cls(
            replace(complete.outcomes, domains=Domains(union, complete.domains.size)),
            statistics,
            labels=complete.labels,
            several=complete.several,
            name=complete.name,
            range=complete.range,
            is_centred=all(statistic.is_centred for statistic in statistics),
            is_confined=complete.is_confined,
            is_inverted=complete.is_inverted,
            is_total=complete.is_total,
            is_share=all(statistic.is_share for statistic in statistics),
            uses_all_rows=any(statistic.uses_all_rows for statistic in statistics),
            has_scores=complete.has_scores,
        )

    def at(self, weights: Floats) -> Estimate:
        return self.stack([statistic.at(weights) for statistic in self.statistics])

    def smoothed(self) -> Statistic:
        return replace(self, statistics=[statistic.smoothed() for statistic in self.statistics])

    def stack(self, estimates: Sequence[Estimate]) -> Estimate:
        """Stack the estimates of `statistics`, which share their weights."""
        weights, values = estimates[0].weights, np.hstack([each.values for each in estimates])
        sources = [(each, j) for each in estimates for j in range(each.values.shape[1])]
        return _StackedEstimate(self, weights, values, self.bases(weights), sources)

    def binary(self, column: int) -> Mask:
        sources = [(each, j) for each in self.statistics for j in range(len(each.labels))]
        statistic, position = sources[column]
        return statistic.binary(position)


@record
class _StackedEstimate(Estimate):
    #: For each column, the estimate that it came from and its position there.
    sources: list[tuple[Estimate, int]]

    def scores(self, column: int) -> Floats:
        source, position = self.sources[column]
        return source.scores(position) * source.statistic.domains.inside(len(self.weights))

    def influence(self, level: int, column: int) -> Floats:
        source, position = self.sources[column]
        return source.influence(level, position)

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats | None:
        used = [self.sources[j][0] for j in np.flatnonzero(table.any(axis=0))]
        found = [source.leverages(source.values, unit, weights) for source in used]
        known = [leverage for leverage in found if leverage is not None]
        return np.maximum.reduce(np.array(known)) if known else None


@record
class _StackedInference(Inference):
    """The columns of `inferences`, in turn."""

    inferences: Sequence[Inference]

    @classmethod
    def of(cls, inferences: Sequence[Inference]) -> "_StackedInference":
        """Stack them."""
        estimate = np.hstack([block.estimate for block in inferences])
        error = np.hstack([block.standard_error for block in inferences])
        df = np.hstack([np.broadcast_to(block.df, block.estimate.shape) for block in inferences])
        return cls(estimate, error, df, inferences)

    @property
    def blocks(self) -> Sequence[Inference]:
        return self.inferences

    @property
    def working(self) -> Inference:
        return self.of([block.working for block in self.blocks])

    @property
    def slopes(self) -> Floats:
        return np.hstack([block.slopes for block in self.blocks])

    @property
    def bounds(self) -> Floats:
        return np.concatenate([block.bounds for block in self.blocks], axis=-1)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        lows, highs = zip(*(block.limits(tail) for block in self.blocks), strict=True)
        return np.hstack(lows), np.hstack(highs)
