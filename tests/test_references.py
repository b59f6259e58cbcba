"""Each public class names its sources and its neighbours."""

import inspect
import re
from functools import reduce

import pytest

import skcalib

MEMBERS = [getattr(skcalib, name) for name in skcalib.__all__]
MODULES = [skcalib, *filter(inspect.ismodule, MEMBERS)]
# Errors and warnings implement no method, so they have nothing to cite.
CLASSES = [
    pytest.param(module, member, id=name)
    for module in MODULES
    for name in module.__all__
    if inspect.isclass(member := getattr(module, name)) and not issubclass(member, Exception)
]


def section(cls, title):
    """The text under a heading of the class's own docstring, or nothing."""
    parts = re.split(r"^(\w[\w ]*)\n-+\n", inspect.cleandoc(cls.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "").strip()


@pytest.mark.parametrize(("module", "cls"), CLASSES)
def test_class_has_references(module, cls):
    assert section(cls, "References")


@pytest.mark.parametrize(("module", "cls"), CLASSES)
def test_see_also_names_what_the_site_can_link_to(module, cls):
    entries = [line for line in section(cls, "See Also").splitlines() if line[:1].strip()]
    assert entries
    for entry in entries:
        for name in entry.split(" : ")[0].split(", "):
            first, *rest = name.split(".")
            reduce(getattr, rest, skcalib if first == "skcalib" else getattr(module, first))
