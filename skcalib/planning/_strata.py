"""Read what `allocate` is given for each stratum, by name or by position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcalib._inputs.mappings import read_mapping
from skcalib._inputs.options import check_number, is_number
from skcalib._inputs.table import Table, is_frame
from skcalib._support.messages import listing
from skcalib._support.typing import Codes, Floats, Mask


@dataclass(frozen=True)
class Strata:
    """The strata's sizes, and their names if they have any."""

    names: list[Any] | None
    sizes: Codes
    #: The columns whose crossed levels are the names, if population_sizes says which they are.
    columns: Sequence[Any]

    @classmethod
    def read(cls, source: Any) -> "Strata":
        title = "population_sizes"
        if _has_names(source):
            named = read_mapping(source, title)
            names, sizes = list(named), np.array(list(named.values()))
        elif np.ndim(source) == 1:
            names, sizes = None, Table(None).numbers(source, title)
        else:
            raise ValueError(f"{title} must give each stratum's size, as a dict, Series or list.")
        if not sizes.any():
            raise ValueError(f"{title} has no units.")
        return cls(names, _whole(sizes, title), _crossed_columns(source))

    def numbers(self, source: Any, title: str) -> Floats:
        """Read one number for each stratum, or NaN where `source` has none."""
        if is_number(source):
            return np.full(len(self.sizes), check_number(title, source))
        if _has_names(source) != (self.names is not None):
            form = "a list in the same order" if self.names is None else "a dict or Series"
            raise ValueError(f"{title} must be one number or, like population_sizes, {form}.")
        if self.names is None:
            if np.shape(source) != self.sizes.shape:
                raise ValueError(f"{title} must have {len(self.sizes)} values, one a stratum.")
            return Table(None).column(source, title).numbers()
        named = read_mapping(_without_gaps(source), title, self.columns)
        if unknown := sorted(set(named) - set(self.names), key=str):
            raise ValueError(
                f"{title} and population_sizes must name the same strata, but only {title} has "
                f"{listing(unknown)}. The strata are {listing(self.names)}."
            )
        return np.array([named.get(name, np.nan) for name in self.names])

    def amounts(self, source: Any, title: str) -> Floats:
        """Read numbers above zero. A standard deviation may be zero, and one unit has none."""
        values = self.numbers(source, title)
        if title == "standard_deviations":
            values = np.where(np.isnan(values) & (self.sizes <= 1), 0.0, values)
            check_number(f"Each of {title}", self._complete(values, title).min(), at_least=0)
        else:
            check_number(f"Each of {title}", self._complete(values, title).min(), above=0)
        return values

    def bounds(self, min_size: Any, max_size: Any) -> tuple[Codes, Codes]:
        """Return the fewest and the most units that each stratum may give."""
        least = self._counts(min_size, "min_size")
        most = self.sizes if max_size is None else self._counts(max_size, "max_size")
        if (most < least).any():
            raise ValueError(f"max_size is below min_size in stratum {self._name(most < least)}.")
        return least, most

    def _counts(self, source: Any, title: str) -> Codes:
        values = self._complete(self.numbers(source, title), title)
        return np.minimum(self.sizes, _whole(values, title))

    def _complete(self, values: Floats, title: str) -> Floats:
        if np.isnan(values).any():
            raise ValueError(
                f"population_sizes has {self._name(np.isnan(values))}, for which {title} has no "
                "value."
            )
        return values

    def _name(self, chosen: Mask) -> str:
        positions = np.flatnonzero(chosen)
        return listing(positions if self.names is None else [self.names[i] for i in positions])

    def label(self, counts: Codes) -> Any:
        """Return sample sizes in the form in which the strata came."""
        return counts if self.names is None else dict(zip(self.names, counts.tolist(), strict=True))


def _has_names(source: Any) -> bool:
    return isinstance(source, Mapping | pd.Series) or is_frame(source)


def _crossed_columns(source: Any) -> list[Any]:
    """Name the parts of a Series's index, or the columns of levels in a table."""
    columns = []
    if isinstance(source, pd.Series):
        columns = list(source.index.names)
    elif is_frame(source):
        columns = Table(source).names[:-1]
    return [] if None in columns else columns


def _without_gaps(source: Any) -> Any:
    """Leave out the strata whose number is missing."""
    if isinstance(source, pd.Series):
        return source.dropna()
    if isinstance(source, Mapping):
        return {level: value for level, value in source.items() if pd.isna(value) is not True}
    if isinstance(source, pd.DataFrame) and source.columns.name is not None:
        return source  # A two-way table, whose empty cells are left out when it is read.
    return nw.from_native(source, eager_only=True).drop_nulls().to_native()


def _whole(values: Floats, title: str) -> Codes:
    if (wrong := (values < 0) | (values % 1 != 0) | (values > 2**53)).any():
        raise ValueError(f"{title} must be whole numbers of units; got {values[wrong][0]:g}.")
    return values.astype(np.intp)
