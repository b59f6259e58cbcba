"""From a sample to a table that can be printed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skcalib._estimators.base import SurveyEstimator
from skcalib._inputs.options import check_alpha, check_choice
from skcalib._inputs.table import Table
from skcalib._statistics.kinds import StatisticLike
from skcalib._support.typing import ByLevel, Frame, Name, Names
from skcalib._tables.fitting import Fitter
from skcalib._tables.items import read_breakdowns, read_items
from skcalib._tables.publication.arrangement import Arrangement
from skcalib._tables.publication.choices import choose, read_standard
from skcalib._tables.publication.content import Content
from skcalib._tables.publication.estimation import Estimation
from skcalib._tables.publication.labels import Wording, level_parts
from skcalib._tables.publication.notes import general_notes
from skcalib._tables.publication.table import PublicationTable

_Statistics = StatisticLike | Sequence[StatisticLike]


def publication_table(
    X: Frame | Sequence[Frame],
    y: Names | Sequence[Names],
    by: Name | Sequence[Name | tuple[Name, ...]] | None = None,
    *,
    statistics: _Statistics | Mapping[Name, _Statistics] | None = None,
    estimator: SurveyEstimator | None = None,
    test: bool = False,
    standardize: tuple[Names, ByLevel] | None = None,
    labels: Mapping[Any, Any] | None = None,
    alpha: float = 0.05,
    title: str | None = None,
    uncertainty: str = "interval",
    unreliable: str = "suppress",
    lonely: str = "raise",
    **keywords: Any,
) -> PublicationTable:
    """Make a descriptive table that is rounded, footnoted and ready to print.

    Items run down the page. The overall column and each breakdown's levels run across it, under
    the sample and population sizes. The estimates are those of `tabulate`. A declared category
    that nobody chose shows as 0, and a level with no row in the domain is left out.

    Parameters
    ----------
    X, y, by
        The sample or its imputed files, the items and the breakdowns, as for `tabulate`.
    statistics : list, or mapping from item to list, optional
        What to show. Numbers take "mean", "median", "quartiles", "standard_deviation", "total",
        and any other ``statistic`` of one column, such as "gini" or a `PovertyRate`. Categories
        and booleans take "proportion" and "count", for which "mean" and "total" also stand. A
        column of zeros and ones counts as boolean if "proportion" or "count" is asked of it.
        From one list, each item shows those that suit it, or else its mean or proportion. The
        default is the estimator's ``statistic``.
    estimator : estimator, default=AutoInterval()
        The interval and any weighting steps, as for `tabulate`.
    test : bool, default=False
        Whether to compare each breakdown's levels. Categories and booleans get
        `independence_test`, and medians `rank_test`. Means, standardised percentages and other
        statistics get the estimator's ``test`` that all levels are equal; for means under
        `WaldInterval`, that is the F test of a regression on the levels. Two levels also get
        their absolute standardised difference. Where no test is possible the p-value is NaN,
        with a warning.
    standardize : (over, standard), optional
        Standardise every mean and percentage, as `Standardized` does. A breakdown by `over`
        itself shows each class's crude results.
    labels : mapping, optional
        Words to print in place of names. The key is a column's name, a pair (column, level), or
        a level of any column. A column's name may also lead to a mapping of its levels.
    alpha : float, default=0.05
        The error rate of the limits.
    title : str, optional
        The table's title.
    uncertainty : {"interval", "standard_error"}, default="interval"
        What stands in parentheses beside each estimate.
    unreliable : {"suppress", "flag"}, default="suppress"
        Whether an estimate that is not `reliable` gives way to a mark, or is printed with one.
        A footnote gives the reason. A zero that fails only for having no case is always printed.
    lonely : str, default="raise"
        How a stratum with one sampled unit enters the variance, as for `WaldInterval`.
    **keywords
        The keywords of ``fit``, such as ``design`` and ``domain``.

    Returns
    -------
    table
        It shows itself in a terminal and a notebook. ``to_frame()`` gives its cells as text.
        ``to_html()``, ``to_markdown()``, ``to_latex(width=16)`` and ``to_excel(path)`` need the
        extra ``tables``; `width` is the room on the page, in centimetres.

        Its frame ``cells`` has one row an estimate, with nothing rounded or suppressed, and with
        shares from 0 to 1. The columns ``variable``, ``category``, ``by`` and ``level`` hold text
        or None. Then come ``statistic``, ``estimate``, ``standard_error``, ``low``, ``high``,
        ``df``, ``n`` (the rows that have the item), ``n_cases`` (those in the category),
        ``relative_standard_error``, ``reliable``, ``reason``, ``p_value`` and
        ``standardized_difference``. If the weights have a scale, the last rows hold the statistic
        "population_size", with no variable, and their ``n`` is the sample size.

    See Also
    --------
    tabulate : The same estimates as a long frame, with their design effects.

    Notes
    -----
    An item's last digit is worth at most half of its overall standard error. Percentages have
    one decimal, or more where they would round to zero. Large counts are in thousands.

    References
    ----------
    .. [1] J. D. Parker et al., "National Center for Health Statistics data presentation standards
       for proportions", Vital and Health Statistics 2(175), 2017.
    .. [2] J. D. Parker et al., "National Center for Health Statistics data presentation standards
       for rates and counts", Vital and Health Statistics 2(200), 2023.
    .. [3] D. Yang and J. E. Dalton, "A unified approach to measuring the effect size between two
       groups using SAS", SAS Global Forum, paper 335-2012, 2012.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("stratified")
    >>> table = sk.publication_table(
    ...     schools, ["api00", "awards"], "stype", strata="stype", population_size="fpc", test=True
    ... )
    >>> table.to_frame().loc[("awards, percent", "Yes"), "Overall"]
    '63.9 (5..., 7...)'
    >>> table.cells[["variable", "level", "statistic", "estimate", "n"]].head(2).round(1)
      variable level statistic  estimate    n
    0    api00  None      mean     662.3  200
    1    api00     E      mean     674.4  100
    """
    alpha, breakdowns = check_alpha(alpha), read_breakdowns(by)
    check_choice("uncertainty", uncertainty, ("interval", "standard_error"))
    check_choice("unreliable", unreliable, ("suppress", "flag"))
    if not isinstance(test, bool | np.bool_):
        raise ValueError("test must be True or False. Each item's statistic decides its test.")
    if test and len(breakdowns) == 1:
        raise ValueError("test=True compares the levels of a breakdown, so it needs by=.")
    fitter = Fitter(X, estimator, keywords, lonely)
    items = read_items(fitter.files, y, is_pooled=fitter.is_pooled)
    standard = read_standard(standardize, fitter.measure)
    choices = choose(items, statistics, fitter.measure, standard)
    fitter.check_denominator(choice.measure for listed in choices.values() for choice in listed)
    content = Estimation(fitter, choices, standard, alpha, bool(test)).run(breakdowns)
    wording = Wording(labels, Table(fitter.files[0]).names, _levels(content))
    arrangement = Arrangement(
        content,
        wording,
        suppresses=unreliable == "suppress",
        shows_limits=uncertainty == "interval",
    )
    notes = general_notes(content, fitter, standard, wording, alpha)
    layout = arrangement.layout("" if title is None else str(title), alpha, notes)
    return PublicationTable(content.frame(), layout)


def _levels(content: Content) -> dict[Any, set[Any]]:
    """List the levels of each of the table's variables."""
    levels = {item.name: set(blocks[0].rows) for item, blocks in content.blocks.items()}
    for group in content.groups[1:]:
        for name, level in level_parts(*group):
            levels.setdefault(name, set()).add(level)
    return levels
