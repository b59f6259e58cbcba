"""One column from any library, read as numbers, labels or flags."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcalib._inputs.arrays import convert
from skcalib._inputs.labels import Labels, encode
from skcalib._inputs.numerals import explain_text, is_numeric_label, judge_labels
from skcalib._support.grouping import greatest, least, some
from skcalib._support.limits import MAX_VALUE
from skcalib._support.messages import count, show, warn
from skcalib._support.typing import Floats, Mask
from skcalib.exceptions import LabelWarning


@dataclass(slots=True)
class Column:
    """A name, a title for messages, and a NumPy array, pandas array or `Labels`."""

    name: Any
    title: str
    data: Any
    #: Whether its own library's type for it is categorical. Plain text is not.
    is_categorical: bool = False

    def __len__(self) -> int:
        return len(self.data.codes if isinstance(self.data, Labels) else self.data)

    def part(self, rows: slice) -> "Column":
        """Return some of the rows."""
        if isinstance(self.data, Labels):
            return replace(self, data=replace(self.data, codes=self.data.codes[rows]))
        return replace(self, data=self.data[rows])

    def labels(self) -> Labels:
        """Read the column as labels."""
        if isinstance(self.data, Labels):
            return replace(self.data, title=self.title)
        return encode(self.title, self.data)

    def categories(self, most: int) -> Labels:
        """Read the column as labels with at most `most` levels.

        A glance at the first rows refuses an ID column before all of it is coded.
        """
        for part in [self.part(slice(4 * most)), self] if len(self) > 4 * most else [self]:
            labels = part.labels()
            if labels.size > most:
                found = f"{labels.size:,}" if part is self else f"at least {labels.size:,}"
                raise ValueError(
                    f"{self.title} has {found} levels; the limit is {most:,}. Is it an ID, a "
                    "continuous variable, or numbers read as text? Otherwise merge levels."
                )
        return labels

    def is_numeric(self) -> bool:
        """Say whether the column holds numbers or booleans, and not categories."""
        if isinstance(self.data, Labels | pd.Categorical):
            return False
        if self.data.dtype.kind in "biuf":
            return True
        parts = (self.part(slice(100)), self)  # The first settles it at once for text.
        return all(is_numeric_label(level) for part in parts for level in part.labels().levels)

    def is_boolean(self) -> bool:
        """Say whether the column's type is boolean."""
        kind = "" if isinstance(self.data, Labels) else self.data.dtype.kind
        return kind == "b" or (kind == "O" and pd.api.types.infer_dtype(self.data) == "boolean")

    def floats(self) -> Floats:
        """Read the column as floats of any size, NaN where missing. May share its memory."""
        data = self.data
        values: Floats
        if isinstance(data, Labels) or data.dtype.kind not in "biuf":
            labels = self.labels()
            if not all(map(is_numeric_label, labels.levels)):
                is_outcome = self.title.partition(" ")[0] == "y"
                has_shares = is_outcome and judge_labels(labels.levels, False) != "numbers"
                hint = " For shares by level, use statistic='proportion'." if has_shares else ""
                found = explain_text(labels.levels, self.is_categorical)
                raise ValueError(f"{self.title} must hold numbers, but {found}.{hint}")
            values = np.append(labels.levels.astype(float), np.nan)[labels.codes]
        elif isinstance(data, np.ndarray):
            values = data.astype(np.float64, copy=False)
        else:
            values = data.to_numpy(dtype=np.float64, na_value=np.nan)
        return values

    def numbers(self, rows: Mask | None = None) -> Floats:
        """Read the column as floats, NaN where missing. May share its memory.

        A value too large to compute with is refused on `rows`, which default to all. On the
        other rows it becomes 0.
        """
        return self.numbers_and_gaps(rows)[0]

    def numbers_and_gaps(self, rows: Mask | None = None) -> tuple[Floats, Mask | None]:
        """Read the column as `numbers` does, and mark the missing rows if there are any."""
        values = self.floats()
        if _are_all_usable(values):
            return values, None
        if some(huge := is_huge(values)):
            self.refuse_huge(huge, rows)
            values = np.where(huge, 0.0, values)
        return values, np.isnan(values)

    def screened(self) -> tuple[Floats, Mask | None, Mask | None]:
        """Read numbers before it is known which rows matter.

        Return a copy with 0 in place of each missing or huge value, then a mask of the missing
        ones and a mask of the huge ones, or None for a mask that would be empty. Pass the
        second mask to `refuse_huge` once the rows are known.
        """
        values = self.floats()
        if _are_all_usable(values):
            return values.copy(), None, None
        gaps, huge = np.isnan(values), is_huge(values)
        usable = np.where(gaps | huge, 0.0, values)
        return usable, gaps if some(gaps) else None, huge if some(huge) else None

    def refuse_huge(self, huge: Mask | None, rows: Mask | None = None) -> None:
        """Raise if any of the values that `huge` marks is on `rows`, which default to all."""
        if huge is None or not some(huge := huge if rows is None else huge & rows):
            return
        kind = "infinite value" if np.isinf(self.floats()[huge]).all() else "value"
        raise ValueError(
            f"{self.title} has {count(huge.sum(), kind)} too large to compute with, the first "
            f"in row {huge.argmax()}. Correct missing-value codes, or rescale the column."
        )

    def refuse_numbers_as_text(self, *, warns: bool = True, raises: bool = True) -> None:
        """Check a column that is about to be taken for categories because it is not numeric.

        Raise if it holds numbers that a reader left as text, and if `warns`, warn if it may.
        Where numbers would count as categories too, `raises` is false, and both cases warn.
        """
        levels = self.labels().levels
        verdict = judge_labels(levels, self.is_categorical)
        if verdict == "labels" or all(map(is_numeric_label, levels)):
            return
        cause = explain_text(levels, self.is_categorical)
        remedy = "give the column a categorical type"
        if any(map(is_numeric_label, levels)):
            remedy = "convert the column with .astype('string').astype('category')"
        message = f"{self.title} seems to be numeric, but {cause}. For categories, {remedy}."
        if verdict == "numbers" and raises:
            raise ValueError(message)
        if warns:
            warn(f"{message} Each value now counts as a category.", LabelWarning)

    def flags(self) -> Floats:
        """Read the column as 1 for true, 0 for false and NaN where missing."""
        labels = self.labels()
        for level in labels.levels:
            if not (is_numeric_label(level) and level in (0, 1)):
                raise ValueError(
                    f"{self.title} must be boolean, but holds {show(level)}. Pass a comparison "
                    "that leaves missing values missing, such as "
                    "data[column].eq(value).where(data[column].notna())."
                )
        values: Floats = np.append(labels.levels.astype(float), np.nan)[labels.codes]
        return values


def is_huge(values: Floats) -> Mask:
    """Mark the values that are too large to compute with, infinities included."""
    huge: Mask = np.abs(values) > MAX_VALUE
    return huge


def _are_all_usable(values: Floats) -> bool:
    """Say whether no value is huge or NaN, which fails both comparisons."""
    return bool(least(values) >= -MAX_VALUE and greatest(values) <= MAX_VALUE)


def to_column(name: Any, title: str, values: Any) -> Column:
    """Wrap a series, array or list."""
    return Column(name, title, *convert(title, values))
