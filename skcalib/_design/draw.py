"""One stage of selection, and the regrouping of clusters that were certain to be drawn."""

from collections.abc import Sequence

import numpy as np

from skcalib._support.grouping import compress, representatives, sums
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask


@record
class Draw:
    """One stage of selection. Its strata are the units of the stage before."""

    #: Each row's unit; None where rows are the units.
    unit: Codes | None
    #: Each unit's stratum.
    stratum: Codes
    #: Units sampled in each stratum.
    sizes: Floats
    #: Units that each stratum holds, or n over their mean chance if unequal; None if unknown.
    population: Floats | None
    #: Each stratum's label; None for a sample without strata.
    names: np.ndarray | None

    @property
    def fractions(self) -> Floats:
        """Each stratum's sampling fraction, 0 if drawn with replacement."""
        if self.population is None:
            return np.zeros(len(self.sizes))
        return self.sizes / self.population

    @property
    def row_stratum(self) -> Codes:
        """Each row's stratum."""
        return self.stratum if self.unit is None else self.stratum[self.unit]

    @property
    def first_rows(self) -> Codes:
        """The row in which each unit first appears."""
        if self.unit is None:
            return np.arange(len(self.stratum))
        rows = np.full(len(self.stratum), len(self.unit))
        np.minimum.at(rows, self.unit, np.arange(len(self.unit)))
        return rows

    def merge(self, merged: Codes) -> "Draw":
        """Merge the strata that share a code; each takes its first member's name."""
        population = None if self.population is None else sums(merged, self.population, 0)
        first = np.unique(merged, return_index=True)[1]
        names = None if self.names is None else self.names[first]
        return Draw(self.unit, merged[self.stratum], sums(merged, self.sizes, 0), population, names)

    def random_groups(self, n_groups: int, generator: np.random.Generator) -> Codes:
        """Put whole units into groups at random, evenly within strata; give each row's."""
        shuffled = generator.permutation(len(self.stratum))
        order = shuffled[self.stratum[shuffled].argsort(kind="stable")]
        groups = np.empty(len(order), dtype=np.intp)
        groups[order] = np.arange(len(order)) % n_groups
        return groups if self.unit is None else groups[self.unit]

    def describe(self, strata: Mask, noun: str = "stratum") -> str:
        """Name some strata, for a message."""
        if self.names is None:
            return "the sample"
        return f"{noun} {listing(self.names[strata])}"


def row_fractions(draws: Sequence[Draw]) -> Floats:
    """Return the product of the sampling fractions that each row went through."""
    return np.asarray(np.prod([draw.fractions[draw.row_stratum] for draw in draws], axis=0))


def promote_certain(draws: Sequence[Draw]) -> Sequence[Draw]:
    """Make a stratum of each cluster that was certain to be drawn and was then subsampled.

    The variance is the same, but its units and degrees of freedom are the later stage's.
    """
    for _ in draws[1:]:
        first = draws[0]
        subsampled = sums(first.row_stratum, row_fractions(draws) < 1, len(first.sizes)) > 0
        rows = (subsampled & (first.fractions == 1))[first.row_stratum]
        if not rows.any():
            break
        draws = _move_up(draws, rows)
    return draws


def _move_up(draws: Sequence[Draw], rows: Mask) -> list[Draw]:
    """Give `rows` each next stage in place of each stage, and a last one that takes all."""

    def units(draw: Draw) -> Codes:
        return np.arange(len(rows)) if draw.unit is None else draw.unit

    def mix(kept: Codes, moved: Codes) -> tuple[Codes, int]:
        codes, distinct = compress(np.where(rows, len(rows) + moved, kept), 2 * len(rows))
        return codes, len(distinct)

    def described(draw: Draw) -> np.ndarray:
        """Return each row's population size and the name of its stratum."""
        table = np.full((len(draw.sizes), 2), np.inf, dtype=object)
        table[:, 1] = "all" if draw.names is None else draw.names
        if draw.population is not None:
            table[:, 0] = draw.population
        return table[draw.row_stratum]

    parent, n_parents = mix(draws[0].row_stratum, units(draws[0]))
    moved = []
    for draw, below in zip(draws, [*draws[1:], None], strict=True):
        unit, n_units = mix(units(draw), units(below or draw))
        facts = described(draw)
        if below is None:
            facts[rows, 0] = 1
        else:
            facts[rows] = described(below)[rows]
        population, names = facts[representatives(parent, n_parents)].T
        stratum = parent[representatives(unit, n_units)]
        sizes = np.bincount(stratum).astype(float)
        moved.append(Draw(unit, stratum, sizes, population.astype(float), names))
        parent, n_parents = unit, n_units
    return moved
