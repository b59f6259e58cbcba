"""Stamp pickles with the package's version, and say which version wrote a foreign one.

A fitted estimator holds private records that change between versions, so its pickle is refused by
any other. An unfitted one holds only its public options, and loads with a warning.
"""

from typing import Any

from sklearn.base import BaseEstimator

import skcalib
from skcalib._support.messages import warn
from skcalib._support.versions import UNSTAMPED, foreign_pickle
from skcalib.exceptions import SurveyWarning

_STAMP = "_skcalib_version"


class VersionedEstimator(BaseEstimator):  # type: ignore[misc]
    """Base class of the estimators, whose pickles name their version."""

    def __reduce__(self) -> tuple[Any, ...]:
        is_fitted = any(name.endswith("_") for name in vars(self))
        return restore, (type(self), skcalib.__version__, is_fitted), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _STAMP: skcalib.__version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        version = self.__dict__.pop(_STAMP, UNSTAMPED)
        if version != skcalib.__version__:
            warn(
                f"This {type(self).__name__} was pickled by skcalib {version}, and this is "
                f"{skcalib.__version__}. Check its options, or make it again.",
                SurveyWarning,
            )


def restore(cls: type[Any], version: str, is_fitted: bool) -> Any:
    """Make an empty estimator. A pickle calls this before it looks for any private class.

    Pickles name this function, so it must keep its module, name and arguments.
    """
    if is_fitted and version != skcalib.__version__:
        raise foreign_pickle(version)
    return object.__new__(cls)
