import pytest

from pygrfdens.forest import growing


@pytest.fixture(autouse=True)
def many_tasks(monkeypatch):
    """A small forest would be one task, which no thread or executor shares."""
    monkeypatch.setattr(growing, "_LEAST_CELLS", 1)
