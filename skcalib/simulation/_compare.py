"""Run several estimators on the same samples."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from skcalib._inputs.options import check_alpha, check_choice, check_integer, make_generator
from skcalib._inputs.table import is_name
from skcalib._support import docs
from skcalib._support.messages import warn
from skcalib.exceptions import UndefinedResultWarning
from skcalib.planning._drawing import Sampler, as_pandas
from skcalib.simulation._study import Study, is_factory
from skcalib.simulation._summary import summarize

_PARAMETERS = """\
estimators : mapping by name, or list
    Anything with ``fit(X, y, **keywords)`` and ``confidence_interval(alpha)``; or a function
    that takes the population and returns one, for targets that change with it. A
    ``random_state`` left at None is seeded from this study's.
population : data frame or callable
    One row a unit; or a function of a ``numpy.random.Generator`` that makes a new population
    for every sample.
y : str, list of str or None
    The column or columns to estimate; None for a count. Outside a second phase they are missing.
sampler : sampler
    One of this module's samplers.
n_samples : int, default=1000
    The number of samples. The Monte Carlo error of a 95% coverage is 0.7 points at 1,000.
alpha : float, default=0.05
    The error rate of the two-sided intervals.
domain, by, denominator : str, optional
    Columns passed on to ``fit``. Where a fit has several results, as with `by` or a model, each
    is scored by itself, and the column ``result`` labels it.
contrast : mapping or callable, optional
    Score this contrast of the results in place of them.
truth : float, mapping by result or callable, optional
    The true value, or a function of the population that gives it. The default is the
    population's value of each estimator's ``statistic``, or its mean if it has none.
split_by : "domain_size" or callable, optional
    Also split the results by the number of sampled rows in `domain`, or by a function of the
    `DrawnSample`. The column is ``domain_size`` or ``split``.
random_state : int or numpy.random.Generator, optional
    The same seed gives the same results, times apart, for any number of workers.
n_jobs : int, optional
    Workers, as in joblib. Inside ``joblib.parallel_config(backend="dask")`` the work goes to
    the Dask cluster, which is sent the population once.
progress : bool, optional
    Whether to show a progress bar. By default, only on a terminal or in a notebook."""


def simulate(
    estimators: Any,
    population: Any,
    y: Any,
    sampler: Sampler,
    *,
    n_samples: int = 1000,
    alpha: float = 0.05,
    domain: Any = None,
    by: Any = None,
    contrast: Any = None,
    denominator: Any = None,
    truth: Any = None,
    split_by: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    measure: Callable[[Any], Mapping[str, Any]] | None = None,
) -> pd.DataFrame:
    """Fit every estimator to the same samples, and record each fit.

    Parameters
    ----------
    %(study_parameters)s
    measure : callable, optional
        Takes a fitted estimator, and returns further columns to record as a dict.

    Returns
    -------
    pandas.DataFrame
        One row a sample and method: ``method``, ``sample``, ``truth``, ``estimate``,
        ``standard_error``, ``low``, ``high``, ``seconds``, whether it ``warned``, and its
        ``error`` if it raised one. `summarize` scores it.

    Examples
    --------
    >>> import skcalib as sk
    >>> from skcalib.simulation import SimpleSampler, simulate
    >>> schools = sk.datasets.load_schools()
    >>> simulate([sk.WaldInterval()], schools, "api00", SimpleSampler(30), n_samples=5).shape
    (5, 10)
    """
    n_samples = check_integer("n_samples", n_samples, at_least=1)
    columns = {"domain": domain, "by": by, "denominator": denominator}
    selection = {role: name for role, name in columns.items() if name is not None}
    for role, name in (selection if y is None else {"y": y} | selection).items():
        if not all(
            map(is_name, name if role in ("y", "by") and isinstance(name, list) else [name])
        ):
            raise ValueError(f"{role} must be the name of one column of the population.")
    if not isinstance(sampler, Sampler):
        raise ValueError(f"sampler must be one of skcalib.simulation's samplers; got {sampler!r}.")
    if split_by is not None and not callable(split_by):
        check_choice("split_by", split_by, ("domain_size",), also="a function of the sample")
        if domain is None:
            raise ValueError("split_by='domain_size' needs domain.")
    study = Study(
        estimators=_by_name(estimators),
        population=population if callable(population) else as_pandas(population),
        y=y,
        sampler=sampler,
        selection=selection,
        contrast=contrast,
        truth=truth,
        alpha=check_alpha(alpha),
        split_by=split_by,
        measure=measure,
        seed=int(make_generator(random_state).integers(2**63)),
    )
    study.setting(np.random.default_rng(study.seed))  # Bad input fails here, not in a worker.
    step = -(-n_samples // max(20, 4 * effective_n_jobs(n_jobs)))
    runs = [range(start, min(start + step, n_samples)) for start in range(0, n_samples, step)]
    records = []
    with tqdm(
        total=n_samples, unit="sample", disable=None if progress is None else not progress
    ) as bar:
        results = Parallel(n_jobs, return_as="generator")(
            delayed(Study.run)(study, run) for run in runs
        )
        for result in results:
            records += result
            bar.update(len({record["sample"] for record in result}))
    frame = pd.DataFrame(records)
    for method, errors in frame.groupby("method", sort=False)["error"]:
        if errors.notna().all():
            warn(f"{method} failed on every sample. {errors.iloc[0]}", UndefinedResultWarning)
    return frame


def compare(
    estimators: Any,
    population: Any,
    y: Any,
    sampler: Sampler,
    *,
    n_samples: int = 1000,
    alpha: float = 0.05,
    domain: Any = None,
    by: Any = None,
    contrast: Any = None,
    denominator: Any = None,
    truth: Any = None,
    split_by: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit every estimator to the same samples, and score their intervals.

    A fit that fails, or has an infinite limit, counts as a miss.

    Parameters
    ----------
    %(study_parameters)s

    Returns
    -------
    pandas.DataFrame
        One row a method, with the columns that `summarize` describes.

    Examples
    --------
    >>> import skcalib as sk
    >>> from skcalib.simulation import StratifiedSampler, compare
    >>> methods = {"normal": sk.WaldInterval(df="normal"), "t": sk.WaldInterval()}
    >>> sampler = StratifiedSampler("stype", 3, "each")
    >>> table = compare(
    ...     methods, sk.datasets.load_schools(), "api00", sampler, n_samples=200, random_state=0
    ... )
    >>> print(table["coverage"][0] < table["coverage"][1])
    True
    """
    records = simulate(**locals())
    return summarize(records, [name for name in ("domain_size", "split") if name in records])


def _by_name(estimators: Any) -> dict[str, Any]:
    if isinstance(estimators, Mapping):
        named = {str(name): estimator for name, estimator in estimators.items()}
    else:
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        named = {" ".join(repr(e).split("\n#")[0].split()): e for e in listed}
        if len(named) < len(listed):
            raise ValueError("Two estimators print alike. Pass a dict that names them.")
    if not named:
        raise ValueError("estimators is empty.")
    for name, estimator in named.items():
        is_estimator = hasattr(estimator, "fit") and hasattr(estimator, "confidence_interval")
        if isinstance(estimator, type) or not (is_estimator or is_factory(estimator)):
            raise ValueError(f"{name} must be an instance with fit and confidence_interval.")
    return named


for _function in (simulate, compare):
    _function.__doc__ = docs.fill(_function.__doc__ or "", study_parameters=_PARAMETERS)
