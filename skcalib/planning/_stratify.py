"""A stratified design, made from the sizes in a frame."""

from dataclasses import dataclass, field
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcalib._inputs.options import check_integer, check_number
from skcalib._inputs.table import Table, is_frame, is_name
from skcalib._support.messages import count, show, warn
from skcalib._support.typing import Codes, Floats
from skcalib.exceptions import SurveyWarning
from skcalib.planning._boundaries import BoundarySearch
from skcalib.planning._drawing import DrawnSample, SampleDraw, Sampler, SelectionLists


@dataclass(frozen=True, eq=False)
class StratifiedPlan(Sampler):
    """What `stratify` returns. It also serves as the sampler in `compare`, for its own frame.

    Attributes
    ----------
    strata : ndarray of shape (n_rows,)
        Each row's stratum, numbered from 1 in order of size.
    sample_sizes : dict
        The number of units to draw from each stratum.
    boundaries : ndarray
        The sizes that part the strata, each halfway between two sizes in the frame.
    cv : float
        The coefficient of variation of the estimated total of the size. An outcome's is
        usually larger.

    See Also
    --------
    stratify : Make a plan.
    skcalib.plotting.PlanDisplay : Draw it over the frame's sizes.

    References
    ----------
    Lavallée, P. and Hidiroglou, M. A. (1988). On the stratification of skewed populations. Survey
    Methodology, 14, 33–43.

    Examples
    --------
    >>> import skcalib as sk
    >>> plan = sk.planning.stratify(sk.datasets.load_schools(), "api.stu", n=60)
    >>> sample = plan.draw(random_state=0)
    >>> model = sk.AutoInterval().fit(sample.data, "api00", **sample.keywords)
    >>> print(len(sample.data), round(model.weights_.sum()))
    60 6194
    """

    strata: Codes = field(repr=False)
    sample_sizes: dict[int, int]
    boundaries: Floats
    cv: float
    _frame: Any = field(repr=False)
    _size: Any = field(repr=False)
    _sizes: Floats = field(repr=False)

    def summary(self) -> pd.DataFrame:
        """Describe each stratum.

        Returns
        -------
        pandas.DataFrame
            One row a stratum: its ``smallest`` and ``largest`` size, its ``share`` of the
            size's total, ``population_size``, ``sample_size``, the design ``weight``, and
            ``take_all``.
        """
        sizes = pd.Series(self._sizes).groupby(self.strata)
        units, drawn = sizes.size(), pd.Series(self.sample_sizes)
        columns = {
            "smallest": sizes.min(),
            "largest": sizes.max(),
            "share": sizes.sum() / self._sizes.sum(),
            "population_size": units,
            "sample_size": drawn,
            "weight": units / drawn,
            "take_all": units == drawn,
        }
        return pd.DataFrame(columns).rename_axis("stratum")

    def draw(self, random_state: Any = None) -> DrawnSample:  # type: ignore[override]
        """Draw a simple random sample from each stratum of the plan's frame.

        Parameters
        ----------
        random_state : int or numpy.random.Generator, optional
            Makes the draw repeatable.

        Returns
        -------
        DrawnSample
            The rows, and the keywords for ``fit``.
        """
        if is_frame(random_state):
            raise ValueError("A plan holds its frame: call draw(random_state).")
        return super().draw(self._frame, random_state)

    def _prepare(self, table: Table) -> SampleDraw:
        sizes = table.numbers(self._size, "The plan's size")
        if not (
            np.array_equal(sizes, self._sizes)
            or np.array_equal(np.sort(sizes), np.sort(self._sizes))
        ):
            raise ValueError(
                f"The plan was made for another frame: its {len(self._sizes):,} values of "
                f"{show(self._size)} are not these {len(sizes):,}. Call stratify on this frame."
            )
        counts = np.array(list(self.sample_sizes.values()))
        groups = SelectionLists(self.boundaries.searchsorted(sizes, side="right"), len(counts))
        every = np.arange(len(counts))
        design = {"strata": every + 1, "population_size": groups.sizes}
        return lambda rng: (
            groups.draw(every, counts, rng),
            {keyword: values.repeat(counts) for keyword, values in design.items()},
        )


def stratify(
    frame: Any,
    size: Any,
    n: int | None = None,
    cv: float | None = None,
    n_strata: int = 4,
    min_size: int = 5,
) -> StratifiedPlan:
    """Cut a frame into strata by size, and say how many units to draw from each.

    The boundaries and the whole sample sizes are searched together, for the least variance of
    the estimated total of `size`. The largest units form a further stratum, taken whole, if
    that lowers it. Equal sizes share a stratum, and nothing is random.

    Parameters
    ----------
    frame : data frame
        One row a unit.
    size : str
        The column of sizes, which are 0 or more.
    n : int, optional
        The sample size, with the units that are taken whole. Give this or `cv`.
    cv : float, optional
        The coefficient of variation to reach for the total of `size` with the smallest
        sample, such as 0.02.
    n_strata : int, default=4
        The number of sampled strata. If the frame has too few distinct sizes for them, it
        gets as many as it can hold, with a warning.
    min_size : int, default=5
        The fewest units to draw from a sampled stratum. An outcome can vary most where the
        size varies least, and its standard error then rests on that one stratum's sample.
        Two gives the least variance, but can leave one degree of freedom.

    Returns
    -------
    StratifiedPlan
        The strata and their sample sizes, ready to ``draw``.

    See Also
    --------
    allocate : Share a sample among strata that you already have.

    References
    ----------
    Lavallée, P. and Hidiroglou, M. A. (1988). On the stratification of skewed populations. Survey
    Methodology, 14, 33–43.

    Examples
    --------
    >>> import skcalib as sk
    >>> plan = sk.planning.stratify(sk.datasets.load_schools(), "api.stu", cv=0.02)
    >>> plan.sample_sizes
    {1: 24, 2: 24, 3: 23, 4: 35, 5: 2}
    >>> plan.boundaries
    array([ 344.5,  590. , 1089.5, 3162.5])
    """
    if (n is None) == (cv is None):
        raise ValueError("Give either n, the sample size, or cv, the precision to reach.")
    n_strata = check_integer("n_strata", n_strata, at_least=1)
    sizes = _read_sizes(frame, size)
    search = BoundarySearch(sizes, n_strata, check_integer("min_size", min_size, at_least=2))
    if n is None:
        best = search.for_cv(check_number("cv", cv, above=0, below=1))
    else:
        best = search.for_size(_check_n(n, search))
    if search.n_strata < n_strata:
        warn(
            f"The plan has {search.n_strata} sampled strata, not {n_strata}: equal sizes stay "
            f"together, and {show(size)} allows no more of min_size={min_size} units. Pass "
            f"n_strata={search.n_strata}.",
            SurveyWarning,
        )
    cuts = best.cuts[(best.cuts > 0) & (best.cuts < len(search.values))]
    below, above = search.values[cuts - 1], search.values[cuts]
    boundaries = np.maximum((below + above) / 2, np.nextafter(below, above))
    codes = boundaries.searchsorted(sizes, side="right")
    counts = np.bincount(codes)
    counts[: search.n_strata] = best.counts
    sample_sizes = dict(enumerate(counts.tolist(), start=1))
    reached = _cv(sizes, codes, counts)
    return StratifiedPlan(codes + 1, sample_sizes, boundaries, reached, frame, size, sizes)


def _read_sizes(frame: Any, size: Any) -> Floats:
    table = Table(frame, "frame")
    if not (nw.dependencies.is_into_dataframe(frame) and is_name(size)):
        raise ValueError("frame must be a data frame, and size the name of one of its columns.")
    sizes = table.numbers(size, "size").copy()
    if (negative := sizes < 0).any():
        raise ValueError(
            f"size has {count(negative.sum(), 'negative value')}, the first in row "
            f"{negative.argmax()} (counting from 0). Correct missing-value codes, or use a "
            "column that measures how large a unit is."
        )
    if not sizes.any():
        raise ValueError("size is 0 in every row, so there is nothing to stratify by.")
    return sizes


def _check_n(n: Any, search: BoundarySearch) -> int:
    size = check_integer("n", n, at_least=1)
    if size > search.n_units:
        raise ValueError(f"n is {size:,}, but the frame has {count(search.n_units, 'unit')}.")
    if size < (fewest := search.n_strata * search.min_size):
        raise ValueError(
            f"n is {size}, but n_strata × min_size is {search.n_strata} × {search.min_size} = "
            f"{fewest}. Raise n, or lower n_strata; lowering min_size costs more coverage."
        )
    return size


def _cv(sizes: Floats, codes: Codes, counts: Codes) -> float:
    units = np.bincount(codes)
    variances = pd.Series(sizes).groupby(codes).var().fillna(0).to_numpy()
    return float(np.sqrt((units * (units - counts) / counts) @ variances) / sizes.sum())
