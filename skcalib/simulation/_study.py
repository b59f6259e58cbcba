"""Fit every estimator to a run of samples. This is what a worker does."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcalib._estimators.base import SurveyEstimator
from skcalib._estimators.intervals.wald import WaldInterval
from skcalib._estimators.pipeline import SurveyPipeline
from skcalib._inputs.labels import plain
from skcalib._inputs.options import is_number
from skcalib._inputs.table import Table
from skcalib._statistics.kinds import find_kind
from skcalib._statistics.labels import result_index
from skcalib._statistics.model import Model
from skcalib._support.messages import collected, silenced
from skcalib._variance.replicated.methods import Bootstrap
from skcalib.exceptions import VarianceWarning
from skcalib.planning._drawing import DrawnSample, SampleDraw, Sampler, as_pandas

# Python's warning filters are global, and Dask runs several tasks in one process.
_FILTERS = threading.Lock()
_NUMBERS = ["estimate", "standard_error", "low", "high"]


def is_factory(estimator: Any) -> bool:
    """Say whether this is a function that makes an estimator for a population."""
    return callable(estimator) and not hasattr(estimator, "fit")


@dataclass(frozen=True, eq=False)
class _Setting:
    """One population, with what every sample from it needs."""

    population: pd.DataFrame
    draw: SampleDraw
    estimators: dict[str, Any]
    #: For each method, the true values by result; a single result is labelled None.
    truths: dict[str, dict[Any, float]]
    unseeded: dict[str, list[str]]


@dataclass(frozen=True, eq=False)
class Study:
    """The arguments of `simulate`."""

    estimators: Mapping[str, Any]
    population: Any
    y: Any
    sampler: Sampler
    selection: Mapping[str, Any]
    contrast: Any
    truth: Any
    alpha: float
    split_by: Any
    measure: Callable[[Any], Mapping[str, Any]] | None
    seed: int

    def __sizeof__(self) -> int:
        # joblib sends an argument to a Dask cluster once, not with each task, if it is large.
        held = 0 if callable(self.population) else int(self.population.memory_usage().sum())
        return max(held, 10_000)

    def run(self, numbers: range) -> list[dict[str, Any]]:
        """Return one record for each sample, estimator and result."""
        records: list[dict[str, Any]] = []
        setting = None
        for number in numbers:
            # A sample's randomness depends on its number alone, not on who draws it.
            rng = np.random.default_rng([self.seed, number])
            if setting is None or callable(self.population):
                setting = self.setting(rng)
            sample = self._draw(setting, rng)
            common = {"sample": number} | self._split(sample)
            seed = int(rng.integers(2**31))
            for name, estimator in setting.estimators.items():
                fresh = clone(estimator, safe=False)
                if setting.unseeded[name]:
                    fresh.set_params(**dict.fromkeys(setting.unseeded[name], seed))
                found, shared = self._fit(fresh, sample, None in setting.truths[name])
                for label, truth in setting.truths[name].items():
                    record = {"method": name, **common} | (
                        {} if label is None else {"result": label}
                    )
                    values = dict(zip(_NUMBERS, found.get(label, [np.nan] * 4), strict=True))
                    records.append(record | {"truth": truth} | values | shared)
        return records

    def setting(self, rng: np.random.Generator) -> _Setting:
        """Make the population, and work out the true values."""
        frame = as_pandas(self.population(rng)) if callable(self.population) else self.population
        estimators = {k: e(frame) if is_factory(e) else e for k, e in self.estimators.items()}
        known: list[tuple[dict[str, Any], dict[Any, float]]] = []
        truths, unseeded = {}, {}
        for name, estimator in estimators.items():
            last = estimator
            if isinstance(estimator, SurveyPipeline):
                last = clone(estimator)._members()[1]
            options = {
                k: getattr(last, k) for k in ("statistic", "q", "missing") if hasattr(last, k)
            }
            truth = next((truth for other, truth in known if _are_same(options, other)), None)
            truths[name] = truth or self._true_value(frame, options)
            known.append((options, truths[name]))
            params = estimator.get_params() if hasattr(estimator, "get_params") else {}
            unseeded[name] = [
                k for k, v in params.items() if k.endswith("random_state") and v is None
            ]
        draw = self.sampler._prepare(Table(frame, "population"))
        return _Setting(frame, draw, estimators, truths, unseeded)

    def _true_value(self, frame: pd.DataFrame, options: dict[str, Any]) -> dict[Any, float]:
        if self.truth is not None:
            value = self.truth(frame) if callable(self.truth) else self.truth
        else:
            census = WaldInterval(**options)
            if find_kind(census.statistic).no_linearisation:  # Only its estimates are used.
                census.set_params(variance=Bootstrap(2, random_state=0))
            with silenced(VarianceWarning):
                census.fit(frame, self.y, population_size=len(frame), **self.selection)
            statistic = census._results().statistic
            if isinstance(statistic, Model) and statistic.learned:
                raise ValueError(
                    "A transform in the formula, such as center(x), learns other values from each "
                    "sample, so the coefficients have no one true value. Fix them, as in I(x - 50)."
                )
            value = census.estimate_
            if self.contrast is not None:
                value = census._results()._tangent(self.contrast).value
            elif np.ndim(value):
                value = pd.Series(value.ravel(), _labels(census))
        values = dict(value.items()) if isinstance(value, Mapping | pd.Series) else {None: value}
        if not all(is_number(v) and np.isfinite(v) for v in values.values()):
            raise ValueError(
                f"The true value must be one finite number for each result; got {value!r}. Does "
                "every domain have units?"
            )
        return {plain(label): float(v) for label, v in values.items()}

    def _draw(self, setting: _Setting, rng: np.random.Generator) -> DrawnSample:
        rows, keywords = setting.draw(rng)
        data = setting.population.take(rows)
        if "phase2" in keywords and self.y is not None:
            for name in self.y if isinstance(self.y, list) else [self.y]:
                data[name] = data[name].where(keywords["phase2"])
        return DrawnSample(data, keywords | dict(self.selection), setting.population)

    def _split(self, sample: DrawnSample) -> dict[str, Any]:
        if self.split_by is None:
            return {}
        if callable(self.split_by):
            return {"split": self.split_by(sample)}
        inside = Table(sample.data).column(self.selection["domain"], "domain").flags() == 1
        return {"domain_size": int((inside & sample.keywords.get("phase2", True)).sum())}

    def _fit(
        self, estimator: Any, sample: DrawnSample, is_single: bool
    ) -> tuple[dict[Any, Any], dict[str, Any]]:
        """Return each result's numbers by its label, and the columns that all share."""
        found: dict[Any, Any] = {}
        error = None
        with _recorded_warnings(estimator) as caught:
            start = time.perf_counter()
            try:
                estimator.fit(sample.data, self.y, **sample.keywords)
                if self.contrast is not None:
                    found[None] = estimator.contrast(self.contrast, self.alpha)[_NUMBERS].tolist()
                else:
                    labels = [None] if is_single else [plain(label) for label in _labels(estimator)]
                    table = np.full((4, len(labels)), np.nan)
                    found = dict(zip(labels, table.T, strict=True))
                    for row, name in zip(table, ("estimate_", "standard_error_"), strict=False):
                        row[:] = np.ravel(getattr(estimator, name, np.nan))
                    table[2:] = np.reshape(estimator.confidence_interval(self.alpha), (2, -1))
            except Exception as failure:  # Whatever goes wrong is a result of the study.
                error = f"{type(failure).__name__}: {failure}"
            shared = {
                "seconds": time.perf_counter() - start,
                "warned": bool(caught),
                "error": error,
            }
            if self.measure is not None and error is None:
                measured = self.measure(estimator)
                if not isinstance(measured, Mapping):
                    raise ValueError(f"measure must return a dict of columns; got {measured!r}.")
                shared |= measured
        return found, shared


@contextmanager
def _recorded_warnings(estimator: Any) -> Iterator[Sequence[Any]]:
    """Record a fit's warnings and do not show them."""
    if isinstance(estimator, SurveyEstimator):
        with collected() as caught:
            yield caught
    else:  # Another package's warnings can be seen only through Python's filters.
        with _FILTERS, warnings.catch_warnings(record=True, action="always") as caught_by_python:
            yield caught_by_python


def _labels(estimator: Any) -> Any:
    """Label a fit's results. Another package's estimator does it by `levels_`."""
    if isinstance(estimator, SurveyEstimator):
        return result_index(estimator._results().statistic)
    return estimator.levels_


def _are_same(options: dict[str, Any], others: dict[str, Any]) -> bool:
    """Say whether two estimators are sure to have one true value, which is then found once."""

    def is_same(one: Any, other: Any) -> bool:
        return one is other or (
            type(one) is type(other) and type(one) in (str, float) and one == other
        )

    return options.keys() == others.keys() and all(map(is_same, options.values(), others.values()))
