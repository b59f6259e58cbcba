"""The package's warnings, and wording shared by errors and warnings.

Every warning goes through `warn`. A block of code can hold back or reword the warnings given
inside it with `collected`, `silenced` and `prefixed`. These blocks nest, innermost first, and
reach only the thread that opened them. The process's warning filters, which all threads share,
are never touched.
"""

import difflib
import os
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType
from typing import Any, TypeAlias

import numpy as np

from skcalib.exceptions import SurveyWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

# A handler returns the warning to pass on, or None to hold it back.
_Handler: TypeAlias = Callable[[SurveyWarning], SurveyWarning | None]
_HANDLERS: ContextVar[tuple[_Handler, ...]] = ContextVar("warning_handlers", default=())


def warn(message: str, category: type[SurveyWarning]) -> None:
    """Warn at the user's own line, however deep the call, unless a block holds the warning back."""
    warning = category(message)
    for handler in _HANDLERS.get():
        if (passed := handler(warning)) is None:
            return
        warning = passed
    frame: FrameType | None = sys._getframe()
    level = 1
    # NumPy's errstate wraps some of the package's methods.
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, *np.__path__)):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collected(*categories: type[SurveyWarning]) -> Iterator[list[SurveyWarning]]:
    """Gather the block's warnings of these categories, or all, in a list and do not show them."""
    caught: list[SurveyWarning] = []

    def collect(warning: SurveyWarning) -> SurveyWarning | None:
        if not isinstance(warning, categories or SurveyWarning):
            return warning
        caught.append(warning)
        return None

    with _handled(collect):
        yield caught


def silenced(*categories: type[SurveyWarning]) -> AbstractContextManager[object]:
    """Drop the block's warnings of these categories, or all of them."""
    return collected(*categories)


def prefixed(prefix: str) -> AbstractContextManager[None]:
    """Begin each of the block's warnings with `prefix`, such as "Item 'bmi': "."""
    return _handled(lambda warning: type(warning)(f"{prefix}{warning}"))


def warn_again(caught: Iterable[SurveyWarning]) -> None:
    """Give each distinct warning that was `collected`, once."""
    for message, category in dict.fromkeys((str(warning), type(warning)) for warning in caught):
        warn(message, category)


@contextmanager
def _handled(handler: _Handler) -> Iterator[None]:
    token = _HANDLERS.set((handler, *_HANDLERS.get()))
    try:
        yield
    finally:
        _HANDLERS.reset(token)


def show(value: Any) -> str:
    """Write a label as the user would type it."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    return repr(value)


def listing(values: Sequence[Any] | np.ndarray, most: int = 6) -> str:
    """Write the first few labels, and say how many more there are."""
    text = ", ".join(show(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def count(number: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def fold(label: Any) -> str:
    """Reduce a label to what a reader sees: no case, spacing or byte-order mark."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    text = str(label)
    if not text.isascii():
        text = text.removeprefix("\ufeff").removeprefix("ï»¿")
        text = unicodedata.normalize("NFKC", text)
    return " ".join(text.split()).casefold()


def near_match(wanted: Any, candidates: Iterable[Any]) -> Any:
    """Return the candidate most like `wanted`, or None if none is close."""
    folded = {fold(candidate): candidate for candidate in islice(candidates, 2000)}
    close = difflib.get_close_matches(fold(wanted), folded, n=1, cutoff=0.75)
    return folded[close[0]] if close else None


def did_you_mean(wanted: Any, candidates: Iterable[Any]) -> str:
    """Return a sentence, to end a message with, that offers the `near_match`; or nothing."""
    near = near_match(wanted, candidates)
    return "" if near is None else f" Did you mean {show(near)}?"
