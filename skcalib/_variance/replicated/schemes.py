"""Replicates of a sample, each made on demand as a factor for every row.

Replicate r gives row i the weight f_ri × w_i, where w is the design weight. With θ_r the estimate
at those weights, the variance of the estimate θ is

    v = Σ_r c_r (θ_r − θ)².

A scheme holds the R `scales` c_r, and yields the factors f_r as R arrays with a number a row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from skcalib._design.variance import Stage
from skcalib._statistics.base import Estimate
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._variance.replicated.engine_sums import EngineSums
from skcalib._variance.replicated.rank import Mixer

_Fact = TypeVar("_Fact")


@record
class Scheme(ABC):
    """A set of replicates. The defaults suit those that are made from the design record."""

    scales: Floats

    #: Whether the replicates stand for strata and clusters that the design record does not have.
    hides_design: ClassVar[bool] = False

    @abstractmethod
    def __iter__(self) -> Iterator[Floats]:
        """Yield each replicate's factors on the design weights; the same every time."""

    def factors(self, rows: Codes) -> Floats:
        """Return the factors of some rows, as rows × replicates."""
        return np.array([factors[rows] for factors in self]).T

    @property
    def factors_at_hand(self) -> Floats | None:
        """The factors of some rows chosen at random, if the scheme has read any already."""
        return None

    def some(self, numbers: Sequence[int]) -> Iterator[Floats]:
        """Yield the factors of the replicates with these `numbers`, which are in rising order."""
        return (factors for number, factors in enumerate(self) if number in numbers)

    def df(self, domains: Domains, mixer: Mixer | None = None) -> Floats | None:
        """Return each domain's degrees of freedom; None if the design record gives them."""
        return None

    def evaluate(self, full: Estimate, engine: EngineSums | None) -> tuple[Floats, Floats] | None:
        """Return the replicates' values and bases, if no step is refitted and sums give them."""
        return None

    @property
    def rounding_step(self) -> float:
        """The step to which the replicates' weights were rounded; 0 if they were not."""
        return 0.0

    def remembered(self, key: Hashable, work_out: Callable[[], _Fact]) -> _Fact:
        """Work out a fact about these replicates once, for all the fits that share the design."""
        if key not in self._facts:
            self._facts[key] = work_out()
        fact: _Fact = self._facts[key]
        return fact

    @cached_property
    def _facts(self) -> dict[Hashable, Any]:
        return {}


def to_rows(stage: Stage, unit_values: Floats) -> Floats:
    """Give each row its unit's value."""
    return unit_values if stage.unit is None else unit_values.take(stage.unit)


def correction(stage: Stage) -> Floats:
    """Return each stratum's 1 − f, or 0 where it adds no variance."""
    return stage.multiplier * (stage.sizes - 1) / stage.sizes


@record
class DeleteOne(Scheme):
    """Each of `units` is left out in turn. Its stratum is weighted up, if its size is fixed."""

    stage: Stage
    units: Codes

    def __iter__(self) -> Iterator[Floats]:
        stratum, sizes = self.stage.stratum, self.stage.sizes
        growth = sizes / np.maximum(sizes - 1, 1)
        if self.stage.poisson is not None:
            growth[self.stage.poisson] = 1
        for unit in self.units:
            factors = np.where(stratum == stratum[unit], growth[stratum[unit]], 1.0)
            factors[unit] = 0
            yield to_rows(self.stage, factors)


@record
class Resamples(Scheme):
    """Rao and Wu's rescaled bootstrap, with `draws` units drawn in each stratum."""

    stage: Stage
    draws: Codes
    seed: int

    @property
    def shrinkage(self) -> Floats:
        """Each stratum's λ, which gives the replicates the design's variance."""
        sizes = self.stage.sizes
        return np.sqrt(self.draws * correction(self.stage) / np.maximum(sizes - 1, 1))

    def counts(self, block: int) -> Iterator[Floats]:
        """Yield how often each unit is drawn, as up to `block` replicates × units."""
        stage, generator = self.stage, np.random.default_rng(self.seed)
        n_units = len(stage.stratum)
        order = stage.stratum.argsort(kind="stable")
        sizes = np.repeat(stage.sizes, self.draws)
        starts = np.repeat(stage.sizes.cumsum() - stage.sizes, self.draws).astype(np.intp)
        for done in range(0, len(self.scales), block):
            size = min(block, len(self.scales) - done)
            places = (generator.random((size, len(sizes))) * sizes).astype(np.intp)
            drawn = order.take(places + starts) + n_units * np.arange(size)[:, None]
            counts = np.bincount(drawn.ravel(), minlength=size * n_units)
            yield counts.reshape(size, n_units).astype(float)

    def line(self) -> tuple[Floats, Floats]:
        """Return each unit's factor if never drawn, and what each draw adds to it."""
        shrinkage, stage = self.shrinkage, self.stage
        return (1 - shrinkage)[stage.stratum], (shrinkage * stage.sizes / self.draws)[stage.stratum]

    def __iter__(self) -> Iterator[Floats]:
        base, step = self.line()
        for counts in self.counts(1):
            yield to_rows(self.stage, self.stage.with_fpc(base + step * counts[0]))


@record
class HalfSamples(Scheme):
    """Half-samples balanced by Sylvester's Hadamard matrix.

    `column` is each unit's column of the matrix, and `swing` its signed change.
    """

    stage: Stage
    column: Codes
    swing: Floats

    def __iter__(self) -> Iterator[Floats]:
        for row in range(len(self.scales)):
            is_minus = np.bitwise_count(row & self.column) % 2 == 1
            yield to_rows(self.stage, 1 + np.where(is_minus, -self.swing, self.swing))
