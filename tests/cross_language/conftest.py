import os
from pathlib import Path

import numpy as np
import pytest

PACKAGES = ("Rglpk", "KernSmooth", "orthopolynom", "reticulate", "callr", "survival")


def without_r(reason):
    message = f"{reason} Run `make test`, which installs R, its packages and rpy2."
    if os.environ.get("CI") or os.environ.get("PYGRFDENS_REQUIRE_R"):
        pytest.fail(message, pytrace=False)
    pytest.skip(message)


@pytest.fixture(scope="session")
def r():
    """rpy2's R: call it with code, or index it with a name."""
    libraries = os.environ.get("LD_LIBRARY_PATH", "")
    try:
        from rpy2.robjects import r
    except Exception as error:  # rpy2 has no one exception for an absent or unusable R
        without_r(f"R cannot be started through rpy2 ({error}).")
    # R's own path would make other tests' subprocesses load the system's libpython.
    os.environ["LD_LIBRARY_PATH"] = libraries
    if absent := sorted(set(PACKAGES) - set(r(".packages(TRUE)"))):
        without_r(f"R lacks the packages {absent}.")
    return r


@pytest.fixture(scope="session")
def reference(r):
    """Call a function of references/ by name. Arrays go in as R's; np.array reads a result."""
    functions = r["new.env"]()
    for path in sorted(Path(__file__).with_name("references").glob("*.R")):
        r["sys.source"](str(path), functions)

    def as_r(value):
        if not isinstance(value, np.ndarray):
            return value
        from rpy2.robjects import FloatVector

        flat = FloatVector(value.astype(float).ravel(order="F"))
        return flat if value.ndim == 1 else r["matrix"](flat, *value.shape)

    return lambda name, *arguments: functions[name](*map(as_r, arguments))


@pytest.fixture
def agree(record_property):
    """Assert that Python and R differ by at most `limit`, and keep the difference for the table."""

    def check(label, ours, theirs, limit, relative=False):
        ours, theirs = np.asarray(ours, dtype=float), np.array(theirs, dtype=float)
        assert ours.shape == theirs.shape
        assert np.any(theirs != 0)
        gap = np.max(np.abs(ours - theirs) / (np.abs(theirs) if relative else 1))
        record_property("agreement", (label + " (relative)" * relative, float(gap), limit))
        assert gap <= limit, label

    return check


def pytest_addoption(parser):
    parser.addoption("--agreement", action="store_true", help="print the differences from R")


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("agreement"):
        return
    table = {}
    for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        for label, gap, limit in (v for name, v in report.user_properties if name == "agreement"):
            table[label] = max(table.get(label, (0, 0)), (gap, limit))
    terminalreporter.line("| compared | largest difference | limit |\n|---|---|---|")
    for label, (gap, limit) in table.items():
        terminalreporter.line(f"| {label} | {gap:.1g} | {limit:g} |")
