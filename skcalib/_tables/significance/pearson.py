"""Pearson's statistic for the cells of a survey's table, with Rao and Scott's corrections.

For estimated shares p and expected shares e, X² = Σ (p − e)² / e. Under the hypothesis it is
about Σ δ_i χ²₁, where the δ_i are the eigenvalues of a matrix Δ of design effects. Δ is linear in
the covariance of p. The sample size, which multiplies both X² and Δ, is left out of both.

    F = X² / tr Δ  is referred to  F(d, d ν).

The second-order correction takes d = (tr Δ)² / tr Δ², and the design's degrees of freedom as ν.
The first-order one takes the number of eigenvalues as d and an infinite ν, which gives χ²_d / d.

From m imputations, p is their mean, and its covariance is Rubin's: W + (1 + 1/m) B. If λ is the
part of tr Δ that comes from B, Satterthwaite's rule turns ν into 1 / (λ²/(m − 1) + (1 − λ)²/ν),
which is kept no greater than ν.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcalib._estimators.hypotheses import f_test
from skcalib._estimators.results import Results
from skcalib._inputs.column import Column
from skcalib._inputs.labels import crossed, warn_of_lookalikes
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.linear import Ratio, Total
from skcalib._statistics.outcomes import Outcomes, read_outcomes
from skcalib._support.limits import MAX_CATEGORIES
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._weighting.chain import Chain


class CellShares(Ratio):
    """The shares of the cells that cross the columns of `y`, and `by` if it is given."""

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        """Read the cells."""
        return cls(_read_cells(sample, chain, options), "proportion", is_share=True)


class CellCounts(Total):
    """Their counts, on whatever scale the weights have."""

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        """Read the cells."""
        return cls(_read_cells(sample, chain, options), "count")


def _read_cells(sample: Sample, chain: Chain, options: Options) -> Outcomes:
    factors = []
    for column in sample.y:
        if not column.is_numeric():
            column.refuse_numbers_as_text(raises=False)
        factors.append(column.categories(MAX_CATEGORIES))
        warn_of_lookalikes(factors[-1])
    factors += [] if sample.by is None else [sample.by]
    names = [*(column.name for column in sample.y), *sample.by_names]
    title = "the table of " + " and ".join(map(repr, names))
    cells = Column("cell", title, crossed(title, factors))
    sample = replace(sample, y=[cells], several_y=False, by=None, by_names=[])
    return read_outcomes(sample, chain.measured, missing=options.missing, by_level=lambda _: True)


@record
class Cells:
    """The estimates for the cells that have weight in some imputation."""

    labels: list[Any]
    #: Imputations × cells, and imputations × cells × cells.
    values: Floats
    covariances: Floats
    df: float

    @classmethod
    def of(cls, imputations: Sequence[Results]) -> "Cells":
        """Match the cells of each fit by their labels; one that a fit lacks is 0 there."""
        place: dict[Any, int] = {}
        occupied = [np.flatnonzero(np.nan_to_num(r.inference.estimate[0])) for r in imputations]
        places = [
            [place.setdefault(results.statistic.labels[k], len(place)) for k in cells]
            for results, cells in zip(imputations, occupied, strict=True)
        ]
        values = np.zeros((len(imputations), len(place)))
        covariances = np.zeros((*values.shape, len(place)))
        for k, (results, cells) in enumerate(zip(imputations, occupied, strict=True)):
            values[k, places[k]] = results.inference.estimate[0, cells]
            covariance = results.covariance().to_numpy()
            covariances[k][np.ix_(places[k], places[k])] = covariance[np.ix_(cells, cells)]
        df = np.mean([results.inference.df.item() for results in imputations])
        return cls(list(place), values, covariances, float(df))

    def check(self) -> None:
        """Refuse estimates that allow no test."""
        if self.values.min(initial=0) < 0:
            raise ValueError("Negative weights give a cell a negative count. Use RakingCalibrator.")
        if not np.isfinite(self.covariances).all() or not self.covariances.any():
            raise ValueError("The table's cells have no sampling variance, so there is no test.")

    def rao_scott(
        self, pearson: float, effects_of: Callable[[Floats], Floats], rank: int | None = None
    ) -> pd.Series:
        """Correct X². `effects_of` turns a covariance into Δ; a `rank` asks for the first order."""
        m, df = len(self.values), self.df if rank is None else np.inf
        effects = effects_of(self.covariances.mean(axis=0))
        if m > 1:
            between = effects_of((1 + 1 / m) * np.atleast_2d(np.cov(self.values.T)))
            effects = effects + between
            share = np.trace(between) / np.trace(effects)
            with np.errstate(divide="ignore"):
                df = min(df, 1 / (share**2 / (m - 1) + (1 - share) ** 2 / df))
        trace = np.trace(effects)
        if not trace > 0:
            raise ValueError("The table's cells have no sampling variance, so there is no test.")
        df_numerator = trace**2 / (effects * effects.T).sum() if rank is None else rank
        return f_test(pearson / trace, df_numerator, df_numerator * df)
