"""A second phase: a simple random subsample within each class of the first.

The variance is V₁ + V₂. V₂ is the stratified sum of squares over the kept units, with the classes
as strata. V₁ is the first phase's sum of squares, which `first_phase_stages` estimates from the
kept units. Arrays have one entry a row, a unit or a class, as their comments say.
"""

from functools import cached_property

import numpy as np

from skcalib._design.draw import Draw
from skcalib._design.variance import Stage
from skcalib._support.grouping import cross, representatives, sums
from skcalib._support.messages import listing, warn
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib.exceptions import VarianceWarning


@record
class SecondPhase:
    """Which units were kept, and how many each class had in each phase.

    The units are the clusters if none is split, by the subsample or by the classes, and
    otherwise the rows. The classes are the first phase's strata unless others were named.
    """

    #: The first phase.
    draw: Draw
    rows: Mask
    #: Each row's unit; None where rows are the units.
    unit: Codes | None
    #: Each unit's class, and whether it was kept.
    classes: Codes
    kept: Mask
    first_sizes: Floats
    sizes: Floats

    @property
    def fractions(self) -> Floats:
        """The share of each class's first-phase units that was kept."""
        return self.sizes / self.first_sizes

    @property
    def row_class(self) -> Codes:
        """Each row's class."""
        return self.classes if self.unit is None else self.classes[self.unit]

    @property
    def unit_stratum(self) -> Codes:
        """Each unit's first-phase stratum."""
        return self.draw.row_stratum if self.unit is None else self.draw.stratum

    @property
    def stratum_fractions(self) -> Floats:
        """The share of each first-phase stratum's units that was kept."""
        return sums(self.unit_stratum, self.kept, 0) / np.bincount(self.unit_stratum)

    @property
    def lonely(self) -> Mask:
        """The classes with one unit kept out of several."""
        return np.asarray((self.sizes == 1) & (self.first_sizes > 1))

    @cached_property
    def class_stratum(self) -> Codes | None:
        """The stratum in which each class lies; None if classes cut across strata."""
        return enclosing(self.classes, len(self.sizes), self.unit_stratum)

    @property
    def is_by_stratum(self) -> bool:
        """Whether the classes are the first phase's strata."""
        return self.class_stratum is not None and len(self.sizes) == len(self.draw.sizes)

    def of_units(self, row_codes: Codes) -> Codes | None:
        """Give each unit its rows' code; None if they differ within some unit."""
        if self.unit is None:
            return row_codes
        return enclosing(self.unit, len(self.classes), row_codes)

    def stage(self, correction: Floats) -> Stage:
        """Build the sum of squares over kept units, times `correction` × n/(n − 1)."""
        n_classes = len(self.sizes)
        multiplier = correction * self.sizes / np.maximum(self.sizes - 1, 1)
        # The units that were not kept go into a last class that counts for nothing.
        return Stage(
            self.unit,
            np.where(self.kept, self.classes, n_classes),
            np.append(self.sizes, max((~self.kept).sum(), 1)),
            np.append(multiplier, 0.0),
            np.append(
                np.full(n_classes, self._tops[0])
                if self.class_stratum is None
                else self.class_stratum,
                0,
            ),
        )

    def first_phase_stages(self, first: Stage) -> tuple[Stage, ...]:
        """Estimate the first phase's sum of squares Q from the kept units alone.

        The Horvitz-Thompson estimate divides each product of two scores by its chance of
        being kept. With m units kept in a class at the rate f, and t the weighted scores, it is

            Q(t) + Σ_classes (1 − f)/(m − 1) × {Q(t in the class) − m Σ_units Q(t in the unit)}.
        """
        correction = first.multiplier * (first.sizes - 1) / first.sizes
        if self.is_by_stratum and self.unit is first.unit:
            return (self.stage(correction[self.class_stratum] * self.fractions),)
        n_strata, n_classes = len(first.sizes), len(self.sizes)
        cell, stratum, cell_class = cross(self.unit_stratum, n_strata, self.classes, n_classes)
        left_out, lonely, tops = 1 - self.fractions, self.lonely, self._tops
        excess = (~lonely * left_out / np.maximum(self.sizes - 1, 1))[cell_class]
        unit, unit_cell = self._split_units(cell)
        within = Stage(
            unit, unit_cell, first.sizes[stratum], first.multiplier[stratum] * excess, tops[stratum]
        )
        # A class's only unit shows no variation, so its square stands in, as in R's twophase.
        stand_in = (lonely * left_out)[cell_class] * (1 - correction[stratum])
        squares = Stage(
            self.unit,
            cell,
            np.bincount(cell).astype(float),
            stand_in - correction[stratum] * excess * self.sizes[cell_class],
            tops[stratum],
            centred=np.zeros(len(cell_class), dtype=bool),
        )
        whole = Stage(first.unit, first.stratum, first.sizes, first.multiplier, tops)
        return whole, within, squares

    def stratum_df(self, weights: Floats) -> Floats:
        """Return each stratum's degrees of freedom, were all scores equally variable.

        Neither the first phase's units nor the kept ones can give more than they have.
        """
        draw, df = self.draw, np.maximum(self.draw.sizes - 1, 1)
        class_df, row_class = np.maximum(self.sizes - 1, 1), self.row_class
        parts = weights**2 * (1 - draw.fractions[draw.row_stratum] * self.fractions[row_class])
        by_class = sums(row_class, parts, 0)
        if self.class_stratum is None:
            first = _effective_df(sums(draw.row_stratum, parts, 0), df, np.zeros(len(df), int))
            second = _effective_df(by_class, class_df, np.zeros(len(class_df), int))
            return np.repeat(np.minimum(first, second), len(df))
        if self.is_by_stratum:
            return np.minimum(df, sums(self.class_stratum, class_df, 0))
        return np.minimum(df, _effective_df(by_class, class_df, self.class_stratum))

    @cached_property
    def _tops(self) -> Codes:
        """Under which stratum each one's parts are counted: classes that cut across join them."""
        if self.class_stratum is not None:
            return np.arange(len(self.draw.sizes))
        unseen = self.draw.sizes * (1 - self.draw.fractions * self.stratum_fractions)
        return np.full(len(unseen), unseen.argmax())

    def _split_units(self, cell: Codes) -> tuple[Codes | None, Codes]:
        """Split the first-phase units by `cell`; return each row's piece and each piece's cell."""
        psu, n_psus = self.draw.unit, len(self.draw.stratum)
        if psu is None or self.unit is psu:
            return psu, cell
        piece, _, piece_cell = cross(psu, n_psus, cell, int(cell.max()) + 1)
        return psu if len(piece_cell) == n_psus else piece, piece_cell


def enclosing(inner: Codes, n_inner: int, outer: Codes) -> Codes | None:
    """Return the outer group in which each inner one lies; None if some lies in several."""
    found = outer[representatives(inner, n_inner)]
    return found if np.array_equal(found[inner], outer) else None


def _effective_df(parts: Floats, df: Floats, groups: Codes) -> Floats:
    """Apply Satterthwaite's rule within groups; one with no variance adds its df up."""
    instability = sums(groups, parts**2 / df, 0)
    found = sums(groups, df, 0)
    return np.divide(sums(groups, parts, 0) ** 2, instability, out=found, where=instability > 0)


def find_second_phase(rows: Mask, draw: Draw, row_class: Codes) -> SecondPhase:
    """Work out the second phase from the rows that are in it, and each row's class."""
    unit, classes, kept = None, row_class.copy(), rows
    if draw.unit is not None:
        reached = sums(draw.unit, rows, len(draw.stratum)) > 0
        whole = enclosing(draw.unit, len(draw.stratum), row_class)
        if whole is not None and np.array_equal(reached[draw.unit], rows):
            unit, classes, kept = draw.unit, whole, reached
    first_sizes = np.bincount(classes).astype(float)
    return SecondPhase(draw, rows, unit, classes, kept, first_sizes, sums(classes, kept, 0))


def check_classes(phase: SecondPhase, names: np.ndarray) -> None:
    """Refuse a class with no unit in the second phase, and warn of one that has only one."""
    if not phase.sizes.all():
        raise ValueError(
            f"No unit is in phase2 in the class {listing(names[phase.sizes == 0])} of "
            "phase2_strata, so nothing stands for it. Merge it with another."
        )
    draw = phase.draw
    # Clusters drawn with replacement carry the variance of whatever was drawn within them.
    is_covered = (
        draw.unit is not None
        and draw.population is None
        and enclosing(phase.row_class, len(names), draw.unit) is not None
    )
    if phase.lonely.any() and not is_covered:
        warn(
            f"Only one unit is in phase2 in the class {listing(names[phase.lonely])}, so the "
            "variance there cannot be estimated. Its squared score stands in, which is usually "
            "too large. Merge it with another class.",
            VarianceWarning,
        )
