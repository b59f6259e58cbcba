"""Labels of any type as integer codes."""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skcalib._support.grouping import compress, cross, greatest, is_dense, least
from skcalib._support.messages import fold, listing, warn
from skcalib._support.records import record
from skcalib._support.typing import Codes
from skcalib.exceptions import LabelWarning

# Types that cannot label a pandas frame, and the nearest that can.
_NOT_IN_PANDAS: dict[Any, str] = {np.dtype("float16"): "float32", np.dtype("M8[D]"): "M8[s]"}
# Up to this many rows, Python codes text before pandas has set itself up to.
_FEW_ROWS = 200


@record
class Labels:
    """One code a row, into the sorted levels that occur. A missing label is -1.

    The codes may be the user's own array, so whatever outlives `fit` keeps a copy.
    """

    title: str
    codes: Codes
    levels: np.ndarray
    #: `levels[declared]` is in a categorical's declared order; None if none was declared.
    declared: Codes | None = None
    #: The names of the columns, one for each part of a crossed level; empty if not known.
    names: tuple[Any, ...] = ()

    @property
    def size(self) -> int:
        """The number of levels."""
        return len(self.levels)

    def plain_levels(self) -> list[Any]:
        """Return the levels in the form in which they match a mapping's keys."""
        if self.levels.dtype.kind in "biuf":
            return list(self.levels.tolist())
        return [plain(level) for level in self.levels]


def plain(label: Any) -> Any:
    """Give equal labels one form, whichever library they came from."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, tuple):
        return plain(label[0]) if len(label) == 1 else tuple(map(plain, label))
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, np.timedelta64):
        return pd.Timedelta(label)
    if isinstance(label, Decimal) and label == Decimal(repr(float(label))) and abs(label) < 2**53:
        return float(label)
    return label.item() if isinstance(label, np.generic) else label


def encode(title: str, values: Any) -> Labels:
    """Code a NumPy or pandas array."""
    if isinstance(values, pd.Categorical):
        return from_dictionary(title, values.codes, values.categories.to_numpy(), in_order=True)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biu" and len(values):
        low = least(values)
        span = greatest(values) - low + 1
        if is_dense(span, len(values)):
            # Wrapping arithmetic keeps the differences right for any integer type.
            offset = values.dtype.type(low).astype(np.intp) if low else 0
            keys = values.astype(np.intp, copy=False)
            keys = keys - offset if offset else keys
            codes, kept = compress(keys, span)
            return Labels(title, codes, (kept + offset if offset else kept).astype(values.dtype))
    if len(values) <= _FEW_ROWS and values.dtype.kind in "OU":
        texts = np.asarray(values, dtype=object).tolist()
        if set(map(type, texts)) == {str}:
            return _encode_texts(title, texts)
    if isinstance(values, pd.arrays.FloatingArray):  # It may hold NaN beside its mask.
        values = values.to_numpy(values.dtype.numpy_dtype, na_value=np.nan)
    try:
        codes, levels = pd.factorize(values)
    except TypeError:
        if any(type(value).__name__ == "StataMissingValue" for value in values):
            raise ValueError(
                f"{title} holds Stata's missing values as objects. Pass convert_missing=False to "
                "read_stata."
            ) from None
        raise ValueError(
            f"{title} must hold labels such as text, numbers or dates, not lists "
            "or other containers."
        ) from None
    return from_dictionary(title, codes, np.asarray(levels), all_used=True)


def _encode_texts(title: str, texts: list[str]) -> Labels:
    levels = sorted(text for text in set(texts) if not _is_blank(text))
    codes = {level: code for code, level in enumerate(levels)}
    found = np.array([codes.get(text, -1) for text in texts], dtype=np.intp)
    return Labels(title, found, np.array(levels, dtype=object))


def from_dictionary(
    title: str,
    codes: np.ndarray,
    levels: np.ndarray,
    *,
    all_used: bool = False,
    in_order: bool = False,
) -> Labels:
    """Sort a dictionary encoding, and leave out its unused and blank levels.

    `in_order` says that the dictionary's own order was declared.
    """
    codes = codes.astype(np.intp, copy=False)
    if levels.dtype in _NOT_IN_PANDAS:
        levels = levels.astype(_NOT_IN_PANDAS[levels.dtype])
    usable = np.full(len(levels) + 1, all_used)
    if not all_used:
        usable[codes] = True
    if levels.dtype.kind in "OUT":
        levels = levels.astype(object, copy=False)
        usable[[i for i, level in enumerate(levels) if _is_blank(level)]] = False
    kept = usable[:-1].nonzero()[0]
    kept = kept[_order(levels[kept])]
    rank = np.full(len(levels) + 1, -1, dtype=np.intp)
    rank[kept] = np.arange(len(kept))
    return Labels(title, rank.take(codes), levels[kept], kept.argsort() if in_order else None)


def _is_blank(level: Any) -> bool:
    return isinstance(level, str) and not level.strip()


def _order(levels: np.ndarray) -> Codes:
    try:
        return levels.argsort()
    except TypeError:
        return np.argsort([f"{type(level).__name__} {level}" for level in levels])


def crossed(title: str, factors: Sequence[Labels]) -> Labels:
    """Code the combinations that occur; their levels are tuples."""
    if len(factors) == 1:
        return factors[0]
    complete = np.logical_and.reduce([factor.codes >= 0 for factor in factors])
    joint = np.zeros(complete.sum(), dtype=np.intp)
    parts: list[Codes] = []
    for factor in factors:
        size = len(parts[0]) if parts else 1
        joint, outer, inner = cross(joint, size, factor.codes[complete], factor.size)
        parts = [part[outer] for part in parts] + [inner]
    codes = np.full(len(complete), -1, dtype=np.intp)
    codes[complete] = joint
    columns = [
        pd.Index(factor.levels[part], dtype=factor.levels.dtype)
        for factor, part in zip(factors, parts, strict=True)
    ]
    levels = np.fromiter(zip(*columns, strict=True), object, len(parts[0]))
    return Labels(title, codes, levels, _declared_jointly(factors, parts))


def _declared_jointly(factors: Sequence[Labels], parts: Sequence[Codes]) -> Codes | None:
    """Order combinations by each factor's declared order, or else its sorted one."""
    if all(factor.declared is None for factor in factors):
        return None
    ranks = [
        part if factor.declared is None else factor.declared.argsort()[part]
        for factor, part in zip(factors, parts, strict=True)
    ]
    order: Codes = np.lexsort(ranks[::-1])
    return order


def warn_of_lookalikes(labels: Labels) -> None:
    """Warn about levels that a reader would take for one, or that floats merged."""
    levels = labels.levels
    if levels.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(levels.dtype).nmant + 1)
        if labels.size and np.abs(levels).max() >= exact:
            warn(
                f"{labels.title} holds labels as floats too large to be exact, so "
                "different ones may have merged. Read them as integers or text.",
                LabelWarning,
            )
    elif levels.dtype.kind == "O":
        folded = [fold(level) for level in levels]
        if len(set(folded)) < len(folded):
            alike = levels[pd.Index(folded).duplicated(keep=False)]
            warn(
                f"{labels.title} has labels that differ only by case, spaces or "
                f"type: {listing(alike)}. They count as different; clean the column "
                "if they are the same.",
                LabelWarning,
            )
