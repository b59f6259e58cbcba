"""Read the times at which rows enter observation, and leave it by an event or by censoring."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skcalib._inputs.sample import Sample
from skcalib._inputs.table import is_name
from skcalib._statistics.base import Options
from skcalib._statistics.outcomes import Outcomes, read_outcomes
from skcalib._support.messages import count
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.chain import Chain

# Times that differ by less than this share of their size differ by rounding, as 0.1 + 0.2 and
# 0.3 do, and are tied.
_ROUNDING = 1e-12


class EventTimes(NamedTuple):
    """A row is at risk after its `entry`, up to and including its `time`.

    The arrays have a value for every row. Outside the domains it is 0, or false.
    """

    outcomes: Outcomes
    time: Floats
    event: Mask
    #: None if every row is at risk from the start.
    entry: Floats | None


def check_names(event: Any, entry: Any) -> None:
    """Check the options that name the columns."""
    if not is_name(event):
        raise ValueError("event must be the name of a column.")
    if not (entry is None or is_name(entry)):
        raise ValueError("entry must be the name of a column.")


def read_event_times(
    sample: Sample,
    chain: Chain,
    options: Options,
    event: Any,
    entry: Any,
    gaps: Sequence[tuple[str, Mask]] = (),
) -> EventTimes:
    """Read `y` as the times, with the columns that `event` and `entry` name.

    `gaps` holds the titles of the statistic's other columns, and where they are missing.
    """
    if len(sample.y) != 1:
        raise ValueError(f"y must be one column, of times; got {len(sample.y)}.")
    event_column = sample.table.column(event, "event")
    if sample.y[0].name == event:
        raise ValueError(f"y must be the time, but {sample.y[0].title} is the event itself.")
    events, entries = event_column.floats(), None
    gaps = [*gaps, (event_column.title, np.isnan(events))]
    if entry is not None:
        entry_column = sample.table.column(entry, "entry")
        entries = entry_column.floats()
        gaps.append((entry_column.title, np.isnan(entries)))
    outcomes = read_outcomes(sample, chain.measured, missing=options.missing, gaps=gaps)
    inside, title = outcomes.domains.inside(sample.n_rows), sample.y[0].title
    time, events = np.where(inside, outcomes.columns[0], 0.0), np.where(inside, events, 0.0)
    _refuse(
        (events != 0) & (events != 1),
        f"{event_column.title} is neither 0 nor 1",
        "It must be true or 1 for an event, and false or 0 for a censored time.",
    )
    remedy = "Times count from a common start. Set any missing-value codes to NaN."
    _refuse(time < 0, f"{title} is a negative time", remedy)
    if entries is None:
        return EventTimes(outcomes, _tie(time), events == 1, None)
    entries = np.where(inside, entry_column.numbers(inside), 0.0)
    _refuse(entries < 0, f"{entry_column.title} is a negative time", remedy)
    time, entries = np.split(_tie(np.concatenate([time, entries])), 2)
    _refuse(
        inside & (time <= entries),
        f"{title} is at or before {entry_column.title}",
        "A row is at risk only after its entry, so its time must be later. Correct those rows, or "
        "leave them out with domain=.",
    )
    return EventTimes(outcomes, time, events == 1, entries)


def _refuse(is_wrong: Mask, fault: str, remedy: str) -> None:
    if is_wrong.any():
        rows = count(int(is_wrong.sum()), "row")
        raise ValueError(f"{fault} in {rows}, the first being row {is_wrong.argmax()}. {remedy}")


def _tie(times: Floats) -> Floats:
    """Replace times that differ only by rounding with the least of them."""
    distinct, position = np.unique(times, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > _ROUNDING * distinct[1:])
    return np.asarray(distinct[is_new][is_new.cumsum() - 1][position])
