"""Totals and ratios, of which counts, means and proportions are special cases.

Over the rows of a domain,

    the total is Σ w y,          with the score y;
    the ratio is Σ w y / Σ w x,  with the score (y − ratio × x) / Σ w x.

A mean has x = 1. A proportion or a count has an indicator as y, one for each category.
"""

import re
from collections.abc import Sequence
from dataclasses import field, replace

import numpy as np

from skcalib._inputs.column import Column, to_column
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._statistics.outcomes import Outcomes, read_outcomes
from skcalib._support.messages import show
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.chain import Chain

# Text that spells an amount, such as '$1,200' or '(3.5%)'.
_NUMERAL = re.compile(r"\s*[-+(]?[$€£¥]?\s*[-+]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[%$€£)]?\s*")


@record
class Ratio(Statistic):
    """Σ w y / Σ w x. Without a denominator x it is the mean."""

    name: str = "ratio"
    range: tuple[float, float] = Statistic.range
    is_share: bool = field(default=False, kw_only=True)
    is_linear = True

    @property
    def columns(self) -> Sequence[Floats]:
        """The y of each result."""
        return self.outcomes.columns

    @property
    def base(self) -> Floats | None:
        return self.outcomes.denominator

    def totals(self, weights: Floats) -> Floats:
        """Return Σ w y."""
        totals = np.empty((self.domains.size, len(self.columns)))
        for j, column in enumerate(self.columns):
            totals[:, j] = self.domains.weighted_total(weights, column)
        return totals

    def values(self, weights: Floats, bases: Floats) -> Floats:
        return self.totals(weights) / bases[:, None]

    def scores(self, estimate: Estimate, column: int) -> Floats:
        expected = estimate.per_row(estimate.values[:, column])
        if self.base is not None:
            expected = expected * self.base
        y = self.columns[column]
        scores = np.subtract(y, expected, out=expected if expected.shape == y.shape else None)
        scores *= estimate.reciprocals
        return np.asarray(scores)

    def amounts(self, estimate: Estimate, column: int) -> Floats:
        return self.columns[column] * estimate.reciprocals

    def binary(self, column: int) -> Mask:
        if self.base is not None:
            return np.zeros(self.domains.size, dtype=bool)
        if self.is_share or self.outcomes.is_boolean[column]:
            return np.ones(self.domains.size, dtype=bool)
        # The column's type does not say, so its values must: nothing but 0 and 1.
        y, total = self.columns[column], self.domains.total
        if self.domains.groups is None and y[0] not in (0, 1):
            return np.zeros(1, dtype=bool)
        is_one, is_other = y == 1, (y != 0) & (y != 1)
        # A constant may as well be an amount, unless the rest of the column says otherwise.
        is_mixed = (total(is_one) > 0) & (total(y == 0) > 0)
        is_flag = is_mixed | (is_one.any() and not is_other.any())
        return np.asarray((total(is_other) == 0) & is_flag)


@record
class Total(Ratio):
    """Σ w y, over a known `divisor`."""

    name: str = "total"
    divisor: float = 1.0
    is_total: bool = field(default=True, kw_only=True)
    is_centred = False

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, by_level=_is_text)
        return cls.of(outcomes, chain)

    @classmethod
    def of(cls, outcomes: Outcomes, chain: Chain, name: str = "total") -> "Total":
        """Refuse weights that have no scale."""
        if not chain.has_scale:
            raise ValueError(
                f"A {name} needs to know how many units each row stands for. Pass "
                "sample_weight or population_size, or calibrate to population counts."
            )
        return cls(outcomes, name)

    @property
    def counts_rows(self) -> bool:
        return not self.outcomes.origins

    def values(self, weights: Floats, bases: Floats) -> Floats:
        return self.totals(weights) / self.divisor

    def scores(self, estimate: Estimate, column: int) -> Floats:
        return self.amounts(estimate, column)

    def amounts(self, estimate: Estimate, column: int) -> Floats:
        return self.columns[column] if self.divisor == 1 else self.columns[column] / self.divisor


def bind_mean(sample: Sample, chain: Chain, options: Options, *, shares: bool = False) -> Statistic:
    """Return the mean or the shares; over a known size, if the last step has one."""
    by_level = (lambda column: not column.is_numeric()) if shares else None
    outcomes = read_outcomes(sample, chain.measured, missing=options.missing, by_level=by_level)
    for column in sample.y if shares else ():
        if column.is_numeric():
            _check_binary(column, outcomes.domains.inside(sample.n_rows))
    name, bounds = ("proportion", (0.0, 1.0)) if shares else ("mean", Statistic.range)
    divisor = chain.weighters[-1].mean_divisor if chain.weighters else None
    if divisor is not None and outcomes.covers(chain.measured):
        return Total(outcomes, name, bounds, divisor, is_share=shares, is_total=False)
    return Ratio(outcomes, name, bounds, is_share=shares)


def bind_count(sample: Sample, chain: Chain, options: Options) -> Statistic:
    """Return the count of each level of `y`; without it, of each domain."""
    if sample.y:
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing, by_level=_always)
        return Total.of(outcomes, chain, "count")
    sample = replace(sample, y=[to_column("count", "y", np.ones(sample.n_rows, dtype=bool))])
    outcomes = read_outcomes(sample, chain.measured, missing=options.missing)
    return Total.of(replace(outcomes, origins=()), chain, "count")


def _always(column: Column) -> bool:
    return True


def _is_text(column: Column) -> bool:
    """Say whether a column holds words only. One that spells any number was misread."""
    levels = () if column.is_numeric() else column.labels().levels
    if not len(levels) or not all(isinstance(v, str) and not _NUMERAL.fullmatch(v) for v in levels):
        return False
    column.refuse_numbers_as_text()  # It knows more forms, such as "5 kr" and "71.5 kg".
    return True


def _check_binary(column: Column, inside: Mask) -> None:
    values = column.floats()
    other = inside & (values != 0) & (values != 1)
    if other.any():
        raise ValueError(
            f"For a proportion, {column.title} must be boolean or 0 and 1, but holds "
            f"{show(values[other.argmax()])} in row {other.argmax()}. For one share a "
            "level, make it categorical; for an average, use statistic='mean'."
        )
