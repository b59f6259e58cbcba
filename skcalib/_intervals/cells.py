"""The units' scores, summed up for each stratum within each domain."""

from functools import cached_property

import numpy as np

from skcalib._design.variance import DomainLayout
from skcalib._support.records import record
from skcalib._support.typing import Floats


@record
class Cells:
    """The moments of one sum of squares. Arrays have a value for each of the layout's cells."""

    layout: DomainLayout
    #: Each entry's total score.
    totals: Floats
    #: The measured units of the cell's stratum. Those outside the domain are zeros.
    sizes: Floats

    @cached_property
    def means(self) -> Floats:
        """The mean over the domain's own units."""
        return self.layout.by_cell(self.totals) / self.layout.present

    @cached_property
    def deviations(self) -> Floats:
        """Each entry's distance from that mean."""
        return self.totals - self.means.take(self.layout.cell)

    @cached_property
    def squares(self) -> Floats:
        """The sum of squares about that mean."""
        return self.layout.by_cell(self.deviations * self.deviations)

    @cached_property
    def cubes(self) -> Floats:
        """The sum of cubes about that mean."""
        return self.layout.by_cell(self.deviations * self.deviations * self.deviations)

    @property
    def spread(self) -> Floats:
        """The standard deviation of the domain's own units."""
        return np.sqrt(self.squares / np.maximum(self.layout.present - 1, 1))

    @cached_property
    def parts(self) -> Floats:
        """The part of the variance."""
        return self.layout.multiplier * (self.squares + self._offsets(2))

    @property
    def stratum_cubes(self) -> Floats:
        """The sum of cubes about the stratum's centre."""
        return self.cubes + 3 * (self.means - self._centres) * self.squares + self._offsets(3)

    @cached_property
    def _centres(self) -> Floats:
        layout = self.layout
        is_centred = layout.stage.centring[layout.stratum] > 0
        return np.asarray(is_centred * self.means * layout.present / self.sizes)

    def _offsets(self, power: int) -> Floats:
        """Return what the domain's mean and the zeros outside it add to a sum of powers."""
        present, centres = self.layout.present, self._centres
        return (
            present * (self.means - centres) ** power + (self.sizes - present) * (-centres) ** power
        )
