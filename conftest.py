"""Settings that the tests share with the examples in the docstrings and the manual."""

import pytest


@pytest.fixture(autouse=True)
def _terminal_width(monkeypatch: pytest.MonkeyPatch) -> None:
    """Print tables at one width, since they otherwise follow the terminal's."""
    monkeypatch.setenv("COLUMNS", "100")
