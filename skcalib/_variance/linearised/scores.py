"""A statistic's scores, passed through the weighting steps and into the variance.

A result's *score* z is its derivative by a row's final weight. Each weighting step explains
part of z by a regression, and what is left is the weighted residual

    e = direct × z − Σ_k fitted_k × (the k-th regression's fitted value of z),

where the chain's components give `direct` and `fitted`. Without steps, e = w z. The variance is
that of the estimated total of e: a stratified sum of squares for each stage of the design.

z and e have one value a row. Variances are domains × columns, where a column is one of the
statistic's labels.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap

import numpy as np

from skcalib._design.variance import DomainLayout, Stage
from skcalib._statistics.base import Estimate
from skcalib._support.grouping import cross, sums
from skcalib._support.limits import BLOCK
from skcalib._support.typing import Codes, Floats
from skcalib._variance.linearised.covariance import (
    dense_covariance,
    has_indicators,
    sparse_covariance,
)
from skcalib._variance.linearised.sparse_scores import SparseScores
from skcalib._variance.linearised.step_columns import StepColumns, is_shared, step_columns
from skcalib._variance.linearised.tabled_scores import TabledScores, is_plain_stage
from skcalib._variance.linearised.target_variance import target_covariance, target_variance
from skcalib._weighting.chain import Chain

# After calibration, up to this many domains are quickest taken one at a time.
_FEW_DOMAINS = 8
# That is so even for a shared chain, up to this many rows.
_FEW_ROWS = 5_000
# A variance below this share of the terms it is the difference of has lost digits.
_CANCELLATION = 1e-6
# A standard error this much smaller than its gross terms is rounding.
_EXACT_VARIANCE = 1e-11
# Residuals this much smaller than the scores are rounding: y was calibrated on.
_EXACT_FIT = 1e-12
# A sum of terms of either sign that is this much smaller than they are is rounding.
_EXACT_SUM = 1e-14


def quadratic(layout: DomainLayout, fixed: Floats, moving: Floats) -> Floats:
    """Return domains × 3: the coefficients of 1, δ and δ² in Σ multiplier × (fixed + moving δ)².

    `fixed` and `moving` have a value for each of the layout's entries.
    """
    products = (fixed * fixed, 2 * fixed * moving, moving * moving)
    return np.stack([layout.by_level(layout.multiplier * layout.by_cell(p)) for p in products], -1)


@dataclass(slots=True, eq=False)
class Block:
    """The weighted residuals of one column, in the domain `level`, or in all at once if None.

    `terms` pairs each stage's layout with its residuals. The layout of one domain's block is
    that of the whole sample, since every row may have a residual.
    """

    column: int
    level: int | None
    terms: list[tuple[DomainLayout, Floats]]

    @property
    def rows(self) -> slice:
        """The domains that the block holds."""
        return slice(None) if self.level is None else slice(self.level, self.level + 1)

    def variance(self) -> Floats:
        """Return each domain's variance."""
        parts = [layout.by_level(layout.parts(scores)) for layout, scores in self.terms]
        if len(parts) == 1:
            return parts[0]
        # Two phases add parts of either sign, whose rounding must not make a zero negative.
        total = np.sum(parts, axis=0)
        return np.where(np.abs(total) < _EXACT_SUM * np.abs(parts).sum(axis=0), 0.0, total)

    def instability(self, stratum_df: Floats) -> Floats:
        """Return Σ part²/df over the first-stage strata, for Satterthwaite's rule."""
        layouts = [layout for layout, _ in self.terms]
        size = layouts[0].n_groups
        parts = np.concatenate([layout.parts(scores) for layout, scores in self.terms])
        top = np.concatenate([layout.stage.top[layout.stratum] for layout in layouts])
        level = np.concatenate([layout.level for layout in layouts])
        if len(layouts) > 1:
            cell, top, level = cross(top, len(stratum_df), level, size + 1)
            parts = sums(cell, parts, len(top))
        return sums(level, parts**2 / stratum_df[top], size)[:size]


class Scores:
    """The weighted residuals of every result, and their variances, without rows × domains.

    There are three routes, which give the same numbers:

    - Without weighting steps a row counts in its own domain alone, so one pass serves all domains.
    - After them a row has a residual in every domain. Few domains are taken in turn, as are
      those of a statistic that uses all rows.
    - Many domains after weighting steps go to `SparseScores`.
    """

    def __init__(self, estimate: Estimate, chain: Chain) -> None:
        self.estimate, self.chain = estimate, chain
        self.domains = estimate.statistic.domains
        self.n_columns = estimate.values.shape[1]
        #: Whether some rows have a score for a domain that they are not in.
        self.crosses_domains = estimate.statistic.uses_all_rows and self.domains.groups is not None
        self._layouts: dict[tuple[Stage, bool], DomainLayout] = {}
        self._checked: dict[int, tuple[Floats, list[int]]] = {}

    def layout(self, stage: Stage, *, grouped: bool = True) -> DomainLayout:
        """Return a stage's layout by domain, or as one domain."""
        key = (stage, grouped and self.domains.groups is not None)
        if key not in self._layouts:
            by = (self.domains.groups, self.domains.size) if key[1] else ()
            self._layouts[key] = DomainLayout(stage, *by)
        return self._layouts[key]

    def blocks(self) -> Iterator[Block]:
        """Yield blocks that between them hold every result."""
        if self.crosses_domains:
            yield from starmap(self.block, np.ndindex(self.estimate.values.shape))
            return
        levels: Iterable[int | None] = (
            range(self.domains.size) if self.chain.projections else [None]
        )
        for column in range(self.n_columns):
            scores = self.estimate.scores(column)
            for level in levels:
                yield self._block(column, level, scores)

    def block(self, level: int, column: int) -> Block:
        """Return one result's weighted residuals in every row, inside its domain or not."""
        scores = self.estimate.influence(level, column)
        return Block(column, level, self._terms(column, level, scores, self.chain.regress(scores)))

    def collect(self, reduce: Callable[[Block], Floats]) -> Floats:
        """Gather one number a result, as domains × columns."""
        results = np.empty(self.estimate.values.shape)
        for block in self.blocks():
            results[block.rows, block.column] = reduce(block)
        return results

    @cached_property
    def variance(self) -> Floats:
        """Each result's variance, as domains × columns."""
        if self._takes_domains_together:
            sampling = np.column_stack([self._sparse_variance(j)[0] for j in range(self.n_columns)])
        else:
            sampling = self.collect(Block.variance)
        return sampling + self.target_variance

    @cached_property
    def target_variance(self) -> Floats:
        """The part of `variance` that comes from estimated targets. No block holds it."""
        return target_variance(self.estimate, self.chain)

    def satterthwaite_df(self) -> Floats:
        """Return each result's degrees of freedom from the strata's variance parts."""
        stratum_df = self.chain.design.stratum_df
        if not self._takes_plain_stages_together:
            return self.variance**2 / self.collect(lambda block: block.instability(stratum_df))
        instability = np.empty(self.estimate.values.shape)
        for column in range(self.n_columns):
            sparse = self._sparse(self.estimate.scores(column))
            instability[:, column] = sparse.instability(stratum_df)
            for level in self._sparse_variance(column, sparse)[1]:
                block = self._block(column, level, sparse.scores)
                instability[level, column] = block.instability(stratum_df)[0]
        return self.variance**2 / np.where(self.variance == 0, np.nan, instability)

    def moving_variance(self) -> Floats:
        """Return domains × columns × 3: the variance at θ, as a quadratic in δ = θ̂ − θ.

        It is Godambe's (31) for any design. A unit adds its centred score, plus its share × δ.
        """
        shares = self.estimate.shares()
        coefficients = np.zeros((*self.estimate.values.shape, 3))
        is_total = not self.estimate.statistic.is_centred
        if is_total and (self.crosses_domains or self.chain.design.is_poisson):
            # Nothing says how the scores move with θ: they reach beyond the domain, or the sample's
            # size is part of the error. So they stay as they are.
            coefficients[..., 0] = self.variance
            return coefficients
        if self._takes_plain_stages_together:
            moving_scores = self._sparse(shares)
            coefficients[..., 2] = moving_scores.unit_squares()[:, None]
            for column in range(self.n_columns):
                sparse = self._sparse(self.estimate.scores(column))
                varies = self._sparse_variance(column, sparse)[0] != 0
                coefficients[:, column, 1] = np.where(varies, 2 * sparse.products(moving_scores), 0)
        else:
            weighted = [c.direct * shares for c in self.chain.components for _ in c.stages]
            for block in self.blocks():
                for (layout, values), moving in zip(block.terms, weighted, strict=True):
                    if block.level is not None:
                        moving = self.domains.restrict(moving, block.level)
                    deviations, _ = layout.centre(layout.totals(values))
                    stage_part = quadratic(layout, deviations, layout.totals(moving))
                    coefficients[block.rows, block.column] += stage_part
        coefficients[..., 0] = self.variance  # This counts the units outside the domain too.
        return coefficients

    def covariance(self) -> Floats:
        """Return the covariance of the results, ordered by domain and then column."""
        estimate, n_domains = self.estimate, self.domains.size
        from_targets = target_covariance(estimate, self.chain)
        is_large = estimate.values.size * len(estimate.weights) > 4 * BLOCK
        if is_large and not self.crosses_domains and (n_domains > 1 or has_indicators(estimate)):
            return sparse_covariance(estimate, self._steps) + from_targets

        def terms(result: int) -> list[tuple[DomainLayout, Floats]]:
            return self.block(*divmod(result, self.n_columns)).terms

        return dense_covariance(terms, estimate.values.size) + from_targets

    def domain_residuals(self, column: int) -> list[tuple[DomainLayout, Floats]]:
        """Return each stage's layout by domain, and each row's residual in its own domain.

        That leaves out a row's residuals in other domains, which `block` has.
        """
        scores = self.estimate.scores(column)
        if self._takes_domains_together:
            fitted = self._sparse(scores).fitted_in_domains()
        else:
            fitted = [np.zeros(len(scores)) for _ in self.chain.projections]
            for level in range(self.domains.size if fitted else 0):
                if self.crosses_domains:
                    influence = self.estimate.influence(level, column)
                else:
                    influence = self.domains.restrict(scores, level)
                for total, part in zip(fitted, self.chain.regress(influence), strict=True):
                    total += self.domains.restrict(part, level)
        return self._terms(column, None, scores, fitted)

    @property
    def _takes_domains_together(self) -> bool:
        """Whether the domains are better taken together than in turn."""
        size, chain = self.domains.size, self.chain
        if size == 1 or not chain.projections or self.crosses_domains:
            return False
        # Taking them together costs a few passes to prepare, which a shared chain pays once.
        is_prepared = len(chain.weights) > _FEW_ROWS and is_shared(chain)
        return size > _FEW_DOMAINS or (is_prepared and self.estimate.first_phase_scores(0) is None)

    @property
    def _takes_plain_stages_together(self) -> bool:
        """Whether the domains are taken together, and every stage is a plain sum of squares."""
        stages = (stage for component in self.chain.components for stage in component.stages)
        return self._takes_domains_together and all(map(is_plain_stage, stages))

    def _sparse_variance(
        self, column: int, sparse: SparseScores | None = None
    ) -> tuple[Floats, list[int]]:
        """Return a column's variances by `SparseScores`, and the domains that it could not serve.

        Those lost their digits in its subtraction, and are worked out directly.
        """
        if column not in self._checked:
            sparse = sparse or self._sparse(self.estimate.scores(column))
            variance, gross = sparse.variance()
            doubtful = (variance < _CANCELLATION * gross).nonzero()[0]
            variance[doubtful] = 0
            direct = list(self._with_variance(column, sparse.scores, doubtful, gross))
            for level in direct:
                variance[level] = self._block(column, level, sparse.scores).variance()[0]
            self._checked[column] = variance, direct
        return self._checked[column]

    def _with_variance(
        self, column: int, scores: Floats, levels: Codes, gross: Floats
    ) -> Iterator[int]:
        """Yield those of `levels` that may have a variance, as a calibrated count does not.

        One pass clears any number of them: an arbitrary combination of results has no
        variance only if none of them has.
        """
        if len(levels) <= _FEW_DOMAINS:
            yield from levels.tolist()
            return
        draws = np.random.default_rng(0).uniform(-1, 1, len(levels))
        coefficients = np.zeros(self.domains.size)
        coefficients[levels] = (draws + np.sign(draws)) / np.sqrt(gross[levels])
        mixed = scores * self.domains.per_row(coefficients)
        block = Block(column, 0, self._terms(column, 0, mixed, self.chain.regress(mixed)))
        if not abs(block.variance()[0]) <= _EXACT_VARIANCE**2 * len(levels):
            for part in np.array_split(levels, _FEW_DOMAINS):
                yield from self._with_variance(column, scores, part, gross)

    @cached_property
    def _steps(self) -> StepColumns:
        return step_columns(self.chain)

    def _sparse(self, scores: Floats) -> SparseScores:
        kind = TabledScores if TabledScores.suits(self._steps, self.domains.size) else SparseScores
        return kind(self._steps, self.domains.codes(len(scores)), self.domains.size, scores)

    def _block(self, column: int, level: int | None, scores: Floats) -> Block:
        """Make a block from the `scores` that rows have in their own domains."""
        fitted = []
        if level is not None:
            scores = self.domains.restrict(scores, level)
            fitted = self.chain.regress(scores)
        return Block(column, level, self._terms(column, level, scores, fitted))

    def _terms(
        self, column: int, level: int | None, scores: Floats, fitted: list[Floats]
    ) -> list[tuple[DomainLayout, Floats]]:
        """Pair each stage's layout with its e, from z and each regression's `fitted` values."""
        terms = []
        for component in self.chain.components:
            others = self.estimate.first_phase_scores(column) if component.first_phase else None
            if others is not None and level is not None:
                others = self.domains.restrict(others, level)
            weighted = component.direct * (scores if others is None else others)
            if fitted:
                size = weighted.dot(weighted)
                for scale, values in zip(component.fitted, fitted, strict=True):
                    if scale is not None:
                        weighted -= scale * values
                if weighted.dot(weighted) < _EXACT_FIT**2 * size:
                    weighted[:] = 0
            terms += [
                (self.layout(stage, grouped=level is None), weighted) for stage in component.stages
            ]
        return terms
