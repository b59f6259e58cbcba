"""What must hold wherever features meet, on cases drawn from the catalogue by tests/cases.py.

Each invariant meets each statistic once. For a longer run, give the rounds to run, as in
``SKCALIB_ROUNDS=1:20 pytest tests/test_invariants.py``; the default is ``0:1``.
"""

import os
import pickle
import zlib
from dataclasses import replace

import numpy as np
import pytest

import skcalib as sk
from tests import cases, catalogue
from tests.cases import STATISTICS, attempt
from tests.checks import assert_allclose
from tests.schools import chain

pytestmark = pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")

ROUNDS = range(*map(int, os.environ.get("SKCALIB_ROUNDS", "0:1").split(":")))
NUMBERS = ["estimate", "standard_error", "low", "high", "df", "n"]


@pytest.fixture(
    params=[(turn, k) for turn in ROUNDS for k in range(len(STATISTICS))],
    ids=lambda param: f"{list(STATISTICS)[param[1]]}-{param[0]}",
)
def draw(request, rng):
    """Return a function that gives the first drawn case that the package accepts, and its fit."""
    turn, position = request.param
    # Each invariant pairs the statistics with other steps.
    turn += zlib.crc32(request.function.__name__.encode()) % 100

    def first_accepted(adapt=lambda case: case, **options):
        for drawn in cases.draw(turn * len(STATISTICS) + position, rng, **options):
            case = adapt(drawn)
            model = None if case is None else attempt(case.fit)
            if model is not None and np.isfinite(model.standard_error_).all():
                print(case)
                return case, model
        pytest.fail("Every case was refused, or had no standard error.")

    return first_accepted


@pytest.fixture
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


def numbers(model):
    return model.summary()[NUMBERS].to_numpy()


def assert_same(found, expected):
    assert not np.isnan(expected[:, :2]).any()
    scale = np.abs(expected[:, :2]).max()
    assert_allclose(found, expected, rtol=2e-6, atol=1e-9 * scale, equal_nan=True)


def selecting(case, **selection):
    asked = {k: v for k, v in case.asked.items() if k not in ("by", "domain")}
    return replace(case, asked=asked | selection)


def depends_on_y(case):
    return any(step._scope().uses_y for step in case.steps)


def test_the_catalogue_has_every_statistic():
    from skcalib._statistics.kinds import _KINDS, Specification

    listed = [entry.statistic for entry in STATISTICS.values()]
    public = [item for name in sk.__all__ if isinstance(item := getattr(sk, name), type)]
    assert {item for item in public if issubclass(item, Specification)} <= set(map(type, listed))
    assert set(_KINDS) <= {statistic for statistic in listed if isinstance(statistic, str)}


def test_by_equals_domain_whatever_lies_outside_it(draw):
    case, model = draw(lambda case: None if depends_on_y(case) else selecting(case, by="part"))
    data, inside = case.data.copy(), case.data["part"] == "west"
    if not model._results().statistic.uses_all_rows:
        names = [*np.ravel(case.y or []), *filter(None, [case.asked.get("denominator")])]
        for name in data[names].select_dtypes("number"):
            data[name] = data[name].where(inside, np.resize([np.inf, np.nan, -7], len(data)))
    west = selecting(replace(case, data=data), domain=inside).fit()
    assert_same(numbers(west), np.split(numbers(model), 2)[1])


def test_reuse_equals_the_pipeline_whatever_becomes_of_the_frame(draw):
    case, model = draw(lambda case: None if depends_on_y(case) else case)
    frame = case.data.copy()
    survey = case.estimator() if "replicate_weights" in case.design else None
    survey = survey or chain(*case.steps, sk.WaldInterval())
    design = {k: v for k, v in case.design.items() if k != "subsamples"}
    survey.fit(frame, **design)
    for position in range(frame.shape[1]):
        frame.iloc[:, position] = frame.iloc[::-1, position].to_numpy()
    rest = {k: v for k, v in case.design.items() if k not in design}
    for earlier in (survey, pickle.loads(pickle.dumps(survey))):
        later = replace(case, steps=[], design=rest | {"design": earlier})
        assert_same(numbers(later.fit()), numbers(model))


def test_columns_with_gaps_equal_separate_fits(draw):
    def with_gaps(case):
        if depends_on_y(case):
            return None
        data = case.data
        if isinstance(case.y, str):
            y = data[case.y].astype("boolean") if data[case.y].dtype == bool else data[case.y]
            data = data.assign(**{case.y: y.where(data.index % 9 > 0)}, other=y.shift(3))
        return replace(case, data=data).with_options(missing="omit")

    case, model = draw(with_gaps)
    if not isinstance(case.y, str):
        return assert_same(numbers(case.with_options(missing="omit_each").fit()), numbers(model))
    both = attempt(replace(case, y=[case.y, "other"]).with_options(missing="omit_each").fit)
    if both is not None:  # A model takes one y.
        n_levels = 2 if "by" in case.asked else 1
        first = numbers(both).reshape(n_levels, 2, -1, len(NUMBERS))[:, 0]
        assert_same(first.reshape(-1, len(NUMBERS)), numbers(model))


def test_a_table_equals_separate_fits(draw):
    case, model = draw(lambda case: selecting(case, by="part"))
    keywords = case.design | case.asked
    table = attempt(lambda: sk.tabulate(case.data, case.y, estimator=case.estimator(), **keywords))
    if table is None:
        statistic = case.interval.statistic
        assert not isinstance(statistic, str) or statistic == "correlation" or case.y is None
        return
    rows = table[table["by"] == "part"].sort_values("level", kind="stable")
    assert_same(rows[NUMBERS].to_numpy(float), numbers(model))


def test_order_names_types_and_the_frame_library_change_nothing(draw, rng):
    case, model = draw()
    if not case.is_random:
        case = replace(case, data=case.data.sample(frac=1, random_state=rng).iloc[:, ::-1])
    disguised = cases.with_other_types(cases.with_awkward_names(case, rng), rng)
    print(disguised, disguised.data)
    assert_same(numbers(disguised.fit()), numbers(model))


def test_the_scale_of_the_weights_changes_only_totals(draw, rng):
    factor = 10.0 ** rng.choice([0.5, 3, 6])

    def rescaled(case):
        names = ["w", *case.design.get("replicate_weights", ())]
        return replace(case, data=case.data.assign(**factor * case.data[names]))

    def scalable(case):
        """Keep the cases whose steps have no bound or total that the scale would upset."""
        steps = chain(*case.steps, sk.WaldInterval())
        design = {"sample_weight": "w", "strata": "stratum"}
        weights = [
            attempt(lambda data=data: steps.fit(data, "api00", **design).weights_)
            for data in (case.data, rescaled(case).data)
        ]
        is_alike = all(w is not None for w in weights) and np.allclose(
            *(w / w.sum() for w in weights), rtol=1e-9, atol=0
        )
        return case if is_alike and not depends_on_y(case) else None

    case, model = draw(scalable, designs=[cases.weighted, cases.clustered, cases.supplied])
    other = rescaled(case).fit()
    found = numbers(other)
    if model._results().statistic.is_total:
        found[:, :4] *= model.weights_.sum() / other.weights_.sum()
    assert_same(found, numbers(model))


def test_contrasts_covariances_and_imputations_agree_with_the_fit(draw, rng):
    def quick(case):
        """Leave out profiled limits, whose contrasts take seconds."""
        is_profiled = isinstance(case.interval, sk.EstimatingFunctionInterval)
        is_slow = is_profiled and not isinstance(case.interval.statistic, str)
        return None if is_slow else selecting(case, by="part")

    case, model = draw(quick)
    estimate, error = model.estimate_.ravel(), model.standard_error_.ravel()
    covariance = model.covariance().to_numpy()
    assert_allclose(np.sqrt(covariance.diagonal()), error, rtol=1e-6)
    coefficients = rng.normal(size=len(estimate))
    contrast = attempt(lambda: model.contrast(coefficients.reshape(model.estimate_.shape)))
    if contrast is not None:
        assert contrast["estimate"] == pytest.approx(coefficients @ estimate)
        assert contrast["low"] <= contrast["estimate"] <= contrast["high"]
    exact = (sk.WaldInterval, sk.AutoInterval) if case.is_smooth else sk.WaldInterval
    if contrast is not None and isinstance(case.interval, exact):
        expected = np.sqrt(coefficients @ covariance @ coefficients)
        assert contrast["standard_error"] == pytest.approx(expected, rel=1e-6)
    pooled = sk.MultipleImputation(case.estimator())
    pooled.fit([case.data] * 2, case.y, **case.design | case.asked)
    assert_allclose([pooled.estimate_.ravel(), pooled.standard_error_.ravel()], [estimate, error])


def test_linearisation_agrees_with_numerical_derivatives(draw):
    def linearised(case):
        options = {k: v for k, v in case.interval.get_params().items() if k in ("statistic", "q")}
        data = case.data.assign(psu=case.data.index % 5)
        design = {"clusters": "psu", "sample_weight": "w"}
        for step in case.steps:
            if isinstance(step, catalogue.EXACT_AT_TARGETS):
                data["w"] = chain(step).fit(data, **design).weights_
                case = replace(case, steps=[step])
                break
        return replace(case, data=data, design=design, interval=sk.WaldInterval(**options))

    steps = [step for step in cases.STEPS if type(step) not in catalogue.NOT_DIFFERENTIATED]
    case, model = draw(linearised, designs=[cases.clustered], steps=steps)
    if not case.is_smooth:
        pytest.skip("The statistic has no derivative.")
    step, weights = 1e-4, case.data["w"].to_numpy()

    def moved(cluster, by):
        return case.fit(sample_weight=weights * (1 + by * (case.data["psu"] == cluster))).estimate_

    totals = np.array([(moved(k, step) - moved(k, -step)) / (2 * step) for k in range(5)])
    expected = np.sqrt(5 * np.var(totals, axis=0, ddof=1))
    assert_allclose(model.standard_error_, expected, 1e-4, 1e-6 * np.abs(model.estimate_).max())
