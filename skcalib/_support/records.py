"""The decorator of the package's private records."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

_Record = TypeVar("_Record")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[_Record]) -> type[_Record]:
    """Make a dataclass that is compared by identity, and whose fields mypy lets nothing set.

    Freezing the records at run time as well would cost a small fit a fifteenth of its time.
    """
    return dataclass(eq=False)(cls)
