"""Ctrl-C reaches R as an interrupt, whichever language noticed it first."""

import pytest

from pygrfdens.r import _bridge, _operations


@pytest.mark.parametrize(
    ("raised", "interrupted", "error"),
    [
        (KeyboardInterrupt(), True, None),
        (RuntimeError("(Unknown exception occurred)"), True, None),
        (RuntimeError("broken"), False, "RuntimeError: broken"),
    ],
)
def test_an_interrupt_is_no_error(monkeypatch, raised, interrupted, error):
    def fail():
        raise raised

    monkeypatch.setattr(_operations, "echo", fail)
    reply = _bridge.request("echo", {}, None)
    assert (reply["interrupted"], reply["error"]) == (interrupted, error)
