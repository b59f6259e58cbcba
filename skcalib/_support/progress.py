"""A progress bar for a loop that turns out to be long."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_Item = TypeVar("_Item")

# The seconds that a loop runs before its bar appears.
_DELAY = 3.0
# The packages whose notebooks replace sys.stderr with a stream that is no terminal.
_NOTEBOOKS = ("ipykernel", "marimo")


def progress(items: Iterable[_Item], total: int, noun: str) -> Iterator[_Item]:
    """Yield `items`, of which there are `total`. The bar is erased when they end."""
    items, deadline, n_done = iter(items), time.monotonic() + _DELAY, 0
    for item in items:
        yield item
        del item  # The next one can then reuse its memory.
        n_done += 1
        if n_done < total and time.monotonic() >= deadline:
            break
    else:
        return
    if not _is_wanted():
        yield from items
        return
    from tqdm import tqdm  # Most fits never need it.

    with tqdm(total=total, initial=n_done, unit=noun, leave=False, disable=False) as bar:
        for item in items:
            yield item
            bar.update()


def _is_wanted() -> bool:
    """Say whether someone is watching, and has not set tqdm's own switch."""
    if os.environ.get("TQDM_DISABLE", "0") not in ("", "0"):
        return False
    stream = sys.stderr
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith(_NOTEBOOKS)
