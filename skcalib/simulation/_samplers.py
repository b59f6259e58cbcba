"""Sampling designs. All draw without replacement."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcalib._inputs.labels import Labels, plain
from skcalib._inputs.mappings import by_stratum, read_mapping
from skcalib._inputs.options import as_list, check_choice, check_integer, is_number
from skcalib._inputs.table import Table, is_name
from skcalib._support.grouping import cross, sums
from skcalib._support.messages import listing
from skcalib._support.typing import Codes, Floats
from skcalib.planning._apportionment import largest_remainders
from skcalib.planning._drawing import SampleDraw, Sampler, SelectionLists

# A population size at which the finite population correction rounds to 1.
_COUNTLESS = 1e30


def _labels(table: Table, name: Any, role: str) -> Labels:
    """Read a column that must be given by name; None gives one level."""
    if name is None:
        return Labels(role, np.zeros(table.n_rows or 0, dtype=np.intp), np.array(["all"]))
    if not is_name(name):
        raise ValueError(f"{role} must be the name of one column of the population.")
    return table.labels(name, role)


def _counts(n: Any, strata: Labels, available: Codes, name: str = "n") -> Codes:
    """Read one count for all strata, or one for each; none may exceed what is there."""
    if is_number(n):
        counts = np.full(strata.size, check_integer(name, n, at_least=1))
    else:
        counts = by_stratum(n, strata, name)
        if (counts < 1).any() or (counts % 1).any():
            raise ValueError(f"{name} must be a whole number, at least 1, in every stratum.")
    short = counts > available
    if short.any():
        where = f" in stratum {listing(strata.levels[short])}" if strata.size > 1 else ""
        raise ValueError(
            f"{name} is {counts[short][0]:.0f}{where}, but there are {available[short][0]} units."
        )
    return counts.astype(np.intp)


@dataclass(frozen=True)
class SimpleSampler(Sampler):
    """Simple random sampling.

    Parameters
    ----------
    n : int
        The sample size.

    See Also
    --------
    StratifiedSampler : The same within strata.
    compare : Score intervals on many such samples.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> import skcalib as sk
    >>> sample = sk.simulation.SimpleSampler(50).draw(sk.datasets.load_schools(), 0)
    >>> len(sample.data), sample.keywords
    (50, {'population_size': 6194})
    """

    n: int

    def _prepare(self, table: Table) -> SampleDraw:
        size = table.n_rows or 0
        (n,) = _counts(self.n, _labels(table, None, "strata"), np.array([size]))
        return lambda rng: (rng.choice(size, n, replace=False), {"population_size": size})


@dataclass(frozen=True)
class StratifiedSampler(Sampler):
    """Simple random sampling within strata.

    Parameters
    ----------
    strata : str
        The column of stratum labels.
    n : int or mapping by stratum
        Each stratum's sample size, or a number for `allocation` to interpret.
    allocation : {"proportional", "neyman", "each"}, default="proportional"
        Share a total of `n` by the strata's sizes, or by size times the standard deviation
        of `variable`, with at least two in each; or take `n` from each stratum, and all of
        a smaller one.
    variable : str, optional
        The numeric column for Neyman allocation.
    take_all : collection of labels, optional
        Strata to take whole. They count toward a total `n`.

    See Also
    --------
    skcalib.planning.allocate : Other ways to find the sample sizes.
    skcalib.planning.stratify : Make the strata from a measure of size.
    compare : Score intervals on many such samples.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> import skcalib as sk
    >>> sampler = sk.simulation.StratifiedSampler("stype", 100, "neyman", "api.stu")
    >>> sampler.draw(sk.datasets.load_schools(), 0).data["stype"].value_counts().to_dict()
    {'E': 44, 'H': 29, 'M': 27}
    """

    strata: Any
    n: Any
    allocation: str = "proportional"
    variable: Any = None
    take_all: Collection[Any] = ()

    def _prepare(self, table: Table) -> SampleDraw:
        check_choice("allocation", self.allocation, ("proportional", "neyman", "each"))
        if (self.allocation == "neyman") != (self.variable is not None):
            raise ValueError("allocation='neyman' and variable must be given together.")
        strata = _labels(table, self.strata, "strata")
        groups = SelectionLists(strata.codes, strata.size)
        counts = self._allocate(table, strata, groups.sizes)
        every, sizes = np.arange(strata.size), np.repeat(groups.sizes, counts)
        keywords = {"strata": self.strata, "population_size": sizes}
        return lambda rng: (groups.draw(every, counts, rng), dict(keywords))

    def _allocate(self, table: Table, strata: Labels, sizes: Codes) -> Codes:
        levels = strata.plain_levels()
        whole = {plain(level) for level in as_list(self.take_all)}
        if not whole <= set(levels):
            raise ValueError(
                f"take_all names {listing(list(whole - set(levels)))}; the strata are "
                f"{listing(levels)}."
            )
        is_whole = np.array([level in whole for level in levels])
        if not is_number(self.n):
            if self.allocation == "neyman":
                raise ValueError("allocation='neyman' needs a total n, not sizes by stratum.")
            taken = {
                level: size for level, size in zip(levels, sizes, strict=True) if level in whole
            }
            return _counts(read_mapping(self.n, "n") | taken, strata, sizes)
        n = check_integer("n", self.n, at_least=1)
        if self.allocation == "each":
            return np.where(is_whole, sizes, np.minimum(n, sizes))
        shares = sizes.astype(float)
        if self.allocation == "neyman":
            x, codes = table.numbers(self.variable, "variable"), strata.codes
            squares = sums(codes, (x - (sums(codes, x, 0) / sizes)[codes]) ** 2, 0)
            shares *= np.sqrt(squares / np.maximum(sizes - 1, 1))
        least = np.where(is_whole, sizes, np.minimum(2, sizes))
        if not least.sum() <= n <= sizes.sum():
            raise ValueError(
                f"n must be from {least.sum()} (two a stratum, and the take-all strata) to "
                f"{sizes.sum()} (the population); got {n}."
            )
        return largest_remainders(n, shares, least, sizes)


@dataclass(frozen=True)
class ClusterSampler(Sampler):
    """Simple random sampling of clusters, taken whole or sampled in turn.

    Parameters
    ----------
    clusters : str
        The column of cluster labels.
    n : int or mapping by stratum
        The number of clusters from each stratum.
    n_within : int, optional
        Makes it two-stage: this many rows from each cluster, and all of a smaller one.
    strata : str, optional
        The column of stratum labels.

    See Also
    --------
    TwoPhaseSampler : Subsample the rows across clusters.
    compare : Score intervals on many such samples.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> import skcalib as sk
    >>> sample = sk.simulation.ClusterSampler("dnum", 15).draw(sk.datasets.load_schools(), 0)
    >>> sample.data["dnum"].nunique()
    15
    """

    clusters: Any
    n: Any
    n_within: int | None = None
    strata: Any = None

    def _prepare(self, table: Table) -> SampleDraw:
        strata = _labels(table, self.strata, "strata")
        labels = _labels(table, self.clusters, "clusters")
        cluster, stratum, _ = cross(strata.codes, strata.size, labels.codes, labels.size)
        first, second = SelectionLists(stratum, strata.size), SelectionLists(cluster, len(stratum))
        counts, within = _counts(self.n, strata, first.sizes), second.sizes
        if self.n_within is not None:
            within = np.minimum(within, check_integer("n_within", self.n_within, at_least=1))

        def draw(rng: np.random.Generator) -> tuple[Codes, dict[str, Any]]:
            chosen = first.draw(np.arange(strata.size), counts, rng)
            rows = second.draw(chosen, within[chosen], rng)
            sizes = first.sizes[strata.codes[rows]]
            keywords = {"clusters": self.clusters, "population_size": sizes}
            if self.n_within is not None:
                keywords = {
                    "clusters": [self.clusters, rows],
                    "population_size": [sizes, second.sizes[cluster[rows]]],
                }
            return rows, keywords if self.strata is None else keywords | {"strata": self.strata}

        return draw


@dataclass(frozen=True)
class SystematicPPSSampler(Sampler):
    """Systematic sampling with probability proportional to size, from a shuffled list.

    The keywords hold ``inclusion_probability``, which gives Brewer's variance, and its inverse
    as ``sample_weight``. Units that are certain to be drawn form a stratum taken whole. This
    design's joint probabilities have no formula, so there are none.

    Parameters
    ----------
    size : str
        The column of sizes, all above zero.
    n : int
        The sample size.

    See Also
    --------
    skcalib.planning.stratify : Use the sizes to make strata instead.
    compare : Score intervals on many such samples.

    References
    ----------
    Brewer, K. R. W. and Hanif, M. (1983). Sampling with Unequal Probabilities. Springer.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools()
    >>> sample = sk.simulation.SystematicPPSSampler("api.stu", 50).draw(schools, 0)
    >>> print(round(sample.keywords["sample_weight"] @ sample.data["api.stu"]))
    3196602
    """

    size: Any
    n: int

    def _prepare(self, table: Table) -> SampleDraw:
        sizes = table.numbers(self.size, "size")
        if sizes.min() <= 0:
            raise ValueError(
                f"size must be above zero, but is {sizes.min():g} in row {sizes.argmin()}."
            )
        (n,) = _counts(self.n, _labels(table, None, "strata"), np.array([len(sizes)]))
        chances = _inclusion_probabilities(sizes, n)
        certain, others = (chances == 1).nonzero()[0], (chances < 1).nonzero()[0]
        n_drawn = n - len(certain)

        def draw(rng: np.random.Generator) -> tuple[Codes, dict[str, Any]]:
            order = rng.permutation(others)
            points = rng.random() + np.arange(n_drawn)
            hits = np.searchsorted(chances[order].cumsum()[:-1], points, side="right")
            rows = np.concatenate([certain, order[hits]])
            keywords: dict[str, Any] = {
                "sample_weight": 1 / chances[rows],
                "inclusion_probability": chances[rows],
            }
            if len(certain):
                is_certain = chances[rows] == 1
                sizes = np.where(is_certain, len(certain), _COUNTLESS)
                keywords |= {"strata": is_certain, "population_size": sizes}
            return rows, keywords

        return draw


def _inclusion_probabilities(sizes: Floats, n: int) -> Floats:
    """Return probabilities in proportion to `sizes` that add up to `n`, none above 1."""
    certain = np.zeros(len(sizes), dtype=bool)
    while not certain.all():
        chances = np.where(certain, 1.0, (n - certain.sum()) * sizes / sizes[~certain].sum())
        if not (chances[~certain] >= 1 - 1e-12).any():
            return chances
        certain = chances >= 1 - 1e-12
    return np.ones(len(sizes))


@dataclass(frozen=True)
class TwoPhaseSampler(Sampler):
    """A first sample, then a simple random subsample of its rows in each stratum or class.

    Parameters
    ----------
    first : SimpleSampler, StratifiedSampler or one-stage ClusterSampler
        The first phase.
    n : int or mapping by stratum
        The number of second-phase rows in each stratum; all of them, where a sample of
        clusters happens to have fewer. With `classes` it is the number in each class, and a
        class that the first phase found fewer of is taken whole.
    classes : str, optional
        The column of classes within which the second phase is drawn, in place of the strata.
        The keywords pass it as ``phase2_strata``.

    See Also
    --------
    ClusterSampler : Two stages, with a subsample in each cluster.
    compare : Score intervals on many such samples.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> import skcalib as sk
    >>> sampler = sk.simulation.TwoPhaseSampler(sk.simulation.SimpleSampler(80), 40)
    >>> print(sampler.draw(sk.datasets.load_schools(), 0).keywords["phase2"].sum())
    40
    """

    first: Sampler
    n: Any
    classes: Any = None

    def _prepare(self, table: Table) -> SampleDraw:
        if not isinstance(self.first, SimpleSampler | StratifiedSampler | ClusterSampler) or (
            getattr(self.first, "n_within", None)
        ):
            raise ValueError("first must be a simple, stratified or one-stage cluster sampler.")
        first = self.first._prepare(table)
        if self.classes is None:
            strata, named = _labels(table, getattr(self.first, "strata", None), "strata"), {}
        else:
            strata, named = _labels(table, self.classes, "classes"), {"phase2_strata": self.classes}

        def draw(rng: np.random.Generator) -> tuple[Codes, dict[str, Any]]:
            rows, keywords = first(rng)
            groups = SelectionLists(strata.codes[rows], strata.size)
            most = np.bincount(strata.codes) if "clusters" in keywords else groups.sizes
            if named:
                most = np.full(strata.size, np.iinfo(np.intp).max)
            counts = np.minimum(_counts(self.n, strata, most, "The second phase's n"), groups.sizes)
            phase2 = np.zeros(len(rows), dtype=bool)
            phase2[groups.draw(np.arange(strata.size), counts, rng)] = True
            return rows, keywords | {"phase2": phase2} | named

        return draw
