"""A frame that gives every population unit's size, checked against the sample."""

from typing import Any

import numpy as np

from skcalib._design.record import Design
from skcalib._inputs.labels import Labels
from skcalib._inputs.sample import Sample
from skcalib._inputs.table import Table, is_name
from skcalib._support.grouping import cross, sums
from skcalib._support.messages import count, listing, show
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask

# Sizes this close are equal: one file may hold them in single precision.
_ROUNDING = 1e-6
# A population_size above this stands for sampling with replacement, and counts nothing.
_INFINITE = 1e20


@record
class FrameSizes:
    """The sizes of the first-stage units; of a cluster, within each domain."""

    name: Any
    #: For each unit of the frame: its size, and its domain or the number of domains for none.
    sizes: Floats
    domain: Codes
    #: The number of the frame's rows in each domain.
    counts: Floats
    #: For each row of the sample: its unit's size, and its unit's number of rows in the frame.
    sampled_sizes: Floats
    sampled_counts: Floats


def read_frame(population: Any, size: Any, sample: Sample, design: Design) -> FrameSizes:
    """Read the frame, and refuse one that the sample cannot have come from."""
    table = Table(population, "population")
    sizes, sampled = (_sizes(source, size) for source in (table, sample.table))
    strata, sampled_strata, n_strata = _strata(table, sample)
    domain = frame_domains(table, sample, np.ones(len(sizes), dtype=bool))
    n_domains = 1 if sample.by is None else sample.by.size
    counts = np.bincount(domain, minlength=n_domains + 1)[:-1].astype(float)
    if not sample.clusters or design.draws[0].unit is None or _are_rows(sample, table):
        _check_counts(np.bincount(strata, minlength=n_strata), sample, design, "rows")
        _check_holds(sizes, strata, sampled, sampled_strata, size, design)
        return FrameSizes(size, sizes, domain, counts, sampled, np.ones(len(sampled)))
    name = _first(sample.arguments["clusters"])
    labels = table.labels(_require_name(name, "clusters"), "clusters")
    cluster, stratum, label = cross(strata, n_strata, labels.codes, labels.size)
    _check_counts(np.bincount(stratum, minlength=n_strata), sample, design, "clusters")
    sampled_label = _recode(sample.clusters[0], labels, labels.size)
    sampled_cluster = _find(
        stratum * (labels.size + 1) + label, sampled_strata * (labels.size + 1) + sampled_label
    )
    _check_holds(sizes, cluster, sampled, sampled_cluster, size, design)
    entry, entry_cluster, entry_domain = cross(cluster, len(stratum), domain, n_domains + 1)
    sampled_domain = frame_domains(sample.table, sample, np.ones(len(sampled), dtype=bool))
    sampled_entry = _find(
        entry_cluster * (n_domains + 1) + entry_domain,
        sampled_cluster * (n_domains + 1) + sampled_domain,
    )
    totals, rows = sums(entry, sizes, 0), np.bincount(entry).astype(float)
    return FrameSizes(
        size,
        totals,
        entry_domain,
        counts,
        np.append(totals, 0)[sampled_entry],
        np.append(rows, 0)[sampled_entry],
    )


def frame_domains(table: Table, sample: Sample, rows: Mask) -> Codes:
    """Put a population's `rows` in the sample's domains; their number stands for none."""
    groups, size = np.zeros(len(rows), dtype=np.intp), 1
    is_sample = table is sample.table
    if "domain" in sample.arguments:
        name = sample.arguments["domain"]
        if not is_sample:
            _require_name(name, "domain")
        rows = rows & table.flags(name, "domain", rows & (not is_sample))
    if sample.by is not None:
        names, size = sample.arguments["by"], sample.by.size
        for name in (
            names if isinstance(names, list) and sample.table.is_several(names) else [names]
        ):
            if not is_sample:
                _require_name(name, "by")
        groups = _recode(table.labels(names, "by", rows & (not is_sample)), sample.by, size)
    return np.where(rows, groups, size)


def _require_name(source: Any, role: str) -> Any:
    if not is_name(source):
        raise ValueError(f"{role} must be given by name, as a column that population has too.")
    return source


def _first(source: Any) -> Any:
    return source[0] if isinstance(source, list | tuple) else source


def _are_rows(sample: Sample, table: Table) -> bool:
    """Say whether `clusters` only numbers the rows, and is not a column of the frame."""
    name = _first(sample.arguments["clusters"])
    return sample.clusters[0].size == sample.n_rows and not (is_name(name) and name in table.names)


def _sizes(table: Table, name: Any) -> Floats:
    sizes = table.numbers(name, "size")
    if sizes.min() < 0:
        raise ValueError(
            f"size (column {show(name)}) is {sizes.min():g} in row {sizes.argmin()} of "
            f"{table.title}. A size cannot be negative: check for missing-value codes."
        )
    return sizes.copy()


def _recode(labels: Labels, known: Labels, other: int) -> Codes:
    """Return each row's position among the `known` levels, or `other`."""
    position = {level: i for i, level in enumerate(known.plain_levels())}
    return np.array([*(position.get(v, other) for v in labels.plain_levels()), other])[labels.codes]


def _find(keys: Codes, wanted: Codes) -> Codes:
    """Return each position in the sorted `keys`, or their number for one that is not there."""
    position = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[position] == wanted, position, len(keys))


def _strata(table: Table, sample: Sample) -> tuple[Codes, Codes, int]:
    """Return the frame's and the sample's strata. Those that have no name cannot be matched."""
    given = sample.arguments.get("strata")
    names = given if isinstance(given, list | tuple) and len(given) != sample.n_rows else [given]
    if sample.strata is None or not all(map(is_name, names)):
        return np.zeros(table.n_rows or 0, dtype=np.intp), np.zeros(sample.n_rows, dtype=np.intp), 1
    labels, size = table.labels(given, "strata"), sample.strata.size
    codes = _recode(labels, sample.strata, size)
    if codes.max() == size:
        others = labels.levels[np.unique(labels.codes[codes == size])]
        raise ValueError(
            f"population has the strata {listing(others)}, "
            f"and the sample has {listing(sample.strata.levels)}. Labels must agree, and strata "
            "that were not sampled must be left out of the frame."
        )
    return codes, sample.strata.codes, size


def _check_counts(counts: Codes, sample: Sample, design: Design, noun: str) -> None:
    given = sample.population_sizes[0]
    if given is None or np.max(given) > _INFINITE:
        return
    draw = design.draws[0]
    assert draw.population is not None
    expected = draw.population if len(counts) > 1 else draw.population.sum(keepdims=True)
    if (differs := np.abs(counts - expected) > 0.5).any():
        where = f" in {draw.describe(differs)}" if len(counts) > 1 else ""
        raise ValueError(
            f"population has {counts[differs][0]:,} {noun}{where}, but population_size says "
            f"{expected[differs][0]:,.0f}. The frame must hold every unit, the sampled ones too."
        )


def _check_holds(
    sizes: Floats, groups: Codes, sampled: Floats, sampled_groups: Codes, name: Any, design: Design
) -> None:
    """Refuse sampled rows that have no like in the frame, by stratum or cluster and size."""
    distinct = np.unique(sampled)
    distinct = distinct[np.append(True, np.diff(distinct) > _ROUNDING * distinct[1:])]

    def keys(values: Floats, codes: Codes) -> Codes:
        place = np.searchsorted(distinct * (1 + _ROUNDING), values).clip(0, len(distinct) - 1)
        is_like = np.abs(values - distinct[place]) <= 2 * _ROUNDING * values
        return np.compress(is_like, codes * len(distinct) + place)

    held = np.sort(keys(sizes, groups))
    wanted, first, needed = np.unique(
        keys(sampled, sampled_groups), return_index=True, return_counts=True
    )
    found = np.searchsorted(held, wanted, side="right") - np.searchsorted(held, wanted)
    # With replacement, one unit can be drawn twice.
    lacking = found < (1 if design.draws[0].population is None else needed)
    if lacking.any():
        row = first[lacking].min()
        raise ValueError(
            f"population does not hold the sample: it has no unit left with the size, stratum and "
            f"cluster of {count(lacking.sum(), 'sampled row')}, such as row {row}, whose "
            f"{show(name)} is {sampled[row]:.10g}. Pass the frame that the sample was drawn from."
        )
