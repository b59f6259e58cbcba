"""Weighting steps and an interval, as one estimator."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch
from sklearn.utils.metaestimators import available_if

from skcalib._estimators.base import SurveyEstimator
from skcalib._estimators.steps.base import WeightingStep
from skcalib._support.typing import Floats, Frame
from skcalib._weighting.report import weighting_report

#: The defaults of the options that every step has, and that only the last one may set.
COMMON_OPTIONS: dict[str, Any] = {
    "statistic": "mean",
    "q": 0.5,
    "missing": "raise",
    "lonely": "raise",
}


def _has_predictor(pipeline: "SurveyPipeline") -> bool:
    return any(hasattr(step, "predict") for step in pipeline.named_steps.values())


class SurveyPipeline(SurveyEstimator):
    """Run any number of weighting steps, then an interval that allows for them all.

    The options `statistic`, `q`, `missing` and `lonely` belong to the last step. If
    that is a weighting step, the interval is Wald's. `fit` fits clones, and leaves
    the steps that it was given as they were.

    Parameters
    ----------
    steps : list of (str, estimator)
        Named steps, in order. Their options are reached as ``name__option``.

    %(attributes_section)s
    steps_ : list of (str, estimator)
        The fitted clones.

    See Also
    --------
    NonresponseAdjuster, RakingCalibrator, WeightTrimmer : The usual steps.
    AutoInterval : The recommended last step.

    References
    ----------
    Valliant, R., Dever, J. A. and Kreuter, F. (2018). Practical Tools for Designing and Weighting
    Survey Samples, 2nd edition. Springer.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("cluster")
    >>> targets = {"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}
    >>> model = sk.SurveyPipeline(
    ...     [("calibrate", sk.LinearCalibrator(targets)), ("interval", sk.WaldInterval())]
    ... ).fit(schools, "api00", clusters="dnum", sample_weight="pw", population_size="fpc")
    >>> model.confidence_interval()
    ConfidenceInterval(low=657.92..., high=672.69...)
    """

    _needs_y: ClassVar[bool] = False

    def __init__(self, steps: list[tuple[str, Any]]) -> None:
        self.steps = steps

    @property
    def named_steps(self) -> Bunch:
        """The steps by name: the fitted clones after `fit`, else those given."""
        return Bunch(**dict(getattr(self, "steps_", None) or self._pairs()))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the pipeline's options.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include each step, and its options as ``name__option``.

        Returns
        -------
        dict
            The options by name.
        """
        params: dict[str, Any] = {"steps": self.steps}
        for name, step in self._pairs() if deep else ():
            params[name] = step
            if hasattr(step, "get_params"):
                params |= {f"{name}__{k}": v for k, v in step.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Replace steps or set their options. The pipeline must then be fitted again.

        Parameters
        ----------
        **params : dict
            ``steps``, a step's name, or ``name__option``.

        Returns
        -------
        self
        """
        self._forget()
        self.steps = params.pop("steps", self.steps)
        if any(name in params for name, _ in self._pairs()):
            self.steps = [(name, params.pop(name, step)) for name, step in self.steps]
        super().set_params(**params)
        return self

    @available_if(_has_predictor)  # type: ignore[untyped-decorator]
    def predict(self, X: Frame) -> Floats:
        """Return the fitted values of the last step that has a working model.

        %(predict_sections)s
        """
        self._state()
        models = [step for _, step in self.steps_ if hasattr(step, "predict")]
        return np.asarray(models[-1].predict(X))

    def weighting_report(self) -> pd.DataFrame:
        """Tabulate each weighting step's targets and weights.

        Returns
        -------
        pandas.DataFrame
            For each step: a row for each target, as a total, then for the sum, the
            smallest and the largest of the non-zero weights and for Kish's effective
            sample size. The columns are ``target``, the values ``before`` and
            ``after`` the step, and the ``final`` ones, since a later step can undo an
            earlier one's targets.
        """
        chain = self._state().chain
        if not chain.weighters:
            raise ValueError("This pipeline has no weighting step to report on.")
        names = [name for name, step in self.steps_ if isinstance(step, WeightingStep)]
        return weighting_report(chain, names)

    @property
    def _has_glm(self) -> bool:
        return any(getattr(step, "_has_glm", False) for _, step in self._pairs()[-1:])

    def _pairs(self) -> list[tuple[str, Any]]:
        """Return the steps, or none if they are not named; `fit` then says so."""
        named = isinstance(self.steps, list | tuple) and all(
            isinstance(step, list | tuple) and len(step) == 2 and isinstance(step[0], str)
            for step in self.steps
        )
        return list(self.steps) if named else []

    def _wrapped(self) -> Sequence[Any]:
        return [step for _, step in self._pairs()]

    def _members(self) -> tuple[Sequence[WeightingStep], SurveyEstimator]:
        _check_steps(self._pairs())
        self.steps_ = [(name, clone(step)) for name, step in self.steps]
        members = [step for _, step in self.steps_]
        return [m for m in members if isinstance(m, WeightingStep)], members[-1]


def _check_steps(steps: list[tuple[str, Any]]) -> None:
    if not steps:
        raise ValueError(
            "steps must be a list of (name, estimator) pairs, such as "
            "[('calibrate', RakingCalibrator(...)), ('interval', WaldInterval())]."
        )
    names = [name for name, _ in steps]
    for name, step in steps:
        if names.count(name) > 1 or "__" in name or name == "steps":
            raise ValueError(
                f"The step name {name!r} must be unique, without '__', and not 'steps'."
            )
        if not isinstance(step, SurveyEstimator) or isinstance(step, SurveyPipeline):
            raise ValueError(
                f"Step {name!r} must be an instance of a skcalib weighting step or "
                f"interval; got {step!r}."
            )
    last_name, last = steps[-1]
    for name, step in steps[:-1]:
        if not isinstance(step, WeightingStep):
            raise ValueError(
                f"Step {name!r} is an interval ({type(step).__name__}), so it must come last."
            )
        for option, default in COMMON_OPTIONS.items():
            value, final = getattr(step, option), getattr(last, option)
            if value is final or value is default:
                continue
            step._check()  # Only valid values can be compared.
            last._check()
            if not (np.array_equal(value, default) or np.array_equal(value, final)):
                raise ValueError(
                    f"Step {name!r} has {option}={value!r}, but that option belongs to the "
                    f"last step, {last_name!r}, which has {final!r}. Set it there."
                )
