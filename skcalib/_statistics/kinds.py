"""What the option ``statistic`` can name: text from `_KINDS`, or a `Specification`.

Either gives a `Kind`, which says what the statistic needs before any data is read. Its `bind`
then reads a sample and returns the `Statistic`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from sklearn.base import BaseEstimator

from skcalib._inputs.options import check_choice
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.dispersion import Correlation, StandardDeviation, Variance
from skcalib._statistics.gini import Gini
from skcalib._statistics.linear import Ratio, Total, bind_count, bind_mean
from skcalib._statistics.quantile import Quantile
from skcalib._statistics.quintile_share import QuintileShareRatio
from skcalib._weighting.chain import Chain


class Kind(NamedTuple):
    """A statistic before it has read a sample."""

    #: The option's value, by which an estimator says which statistics it serves.
    name: str
    bind: Callable[[Sample, Chain, Options], Statistic]
    #: Which of `q` and `denominator` it uses.
    uses: tuple[str, ...] = ()
    #: Groups the columns of `y` that a result needs together; None if each needs them all.
    split: Callable[[Sequence[Any]], list[list[Any]]] | None = Statistic.split
    needs_y: bool = True
    #: Whether it takes text and categoricals as well as numbers, and gives their shares.
    takes_labels: bool = False
    #: Why only replicates can give its variance.
    no_linearisation: str = ""

    @property
    def is_columnwise(self) -> bool:
        """Whether each column of `y` has results of its own."""
        return self.split is not None and self.split(["a", "b"]) == [["a"], ["b"]]


class Specification(BaseEstimator):  # type: ignore[misc]
    """Base class of the statistics that have options of their own."""

    def _kind(self) -> Kind:
        """Check the options, and say what the statistic needs."""
        raise NotImplementedError


StatisticLike: TypeAlias = str | Specification | type[Statistic]


def _of(name: str, statistic: type[Statistic]) -> Kind:
    return Kind(name, statistic.bind, split=statistic.split)


_KINDS = {
    "mean": Kind("mean", bind_mean),
    "total": Kind("total", Total.bind),
    "count": Kind("count", bind_count, needs_y=False),
    "ratio": Kind("ratio", Ratio.bind, ("denominator",)),
    "proportion": Kind("proportion", partial(bind_mean, shares=True)),
    "quantile": Kind("quantile", Quantile.bind, ("q",)),
    "median": Kind("quantile", Quantile.bind),
    "variance": _of("variance", Variance),
    "standard_deviation": _of("standard_deviation", StandardDeviation),
    "correlation": _of("correlation", Correlation),
    "gini": _of("gini", Gini),
    "quintile_share_ratio": _of("quintile_share_ratio", QuintileShareRatio),
}


def find_kind(statistic: Any) -> Kind:
    """Check the option ``statistic``, and return its kind."""
    if isinstance(statistic, Specification):
        return statistic._kind()
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        return _of(statistic.__name__, statistic)
    check_choice("statistic", statistic, _KINDS, also="an object such as GLM or Standardized")
    return _KINDS[statistic]
