import importlib
import sys

import numpy as np
import pytest


@pytest.fixture
def script():
    return importlib.import_module("paper_tables")


def test_a_resumed_run_redoes_only_the_lost_block(script, monkeypatch, tmp_path, capsys):
    options = ["--only", "kernel", "--replications", "27", "--jobs", "1"]
    monkeypatch.setattr("reporting.CACHE", tmp_path)
    monkeypatch.setattr(sys, "argv", ["paper_tables.py", *options])
    script.main()
    first = capsys.readouterr().out
    assert "27 replications" in first and "| 0.681 |" in first
    (tmp_path / "paper" / "kernel-D2-n500" / "25-27.json").unlink()
    script.main()
    second = capsys.readouterr()
    assert "11 of 12 blocks" in second.err and second.out == first


def test_statistics_of_an_estimator_with_known_errors(script):
    report, study = script.report, script.Study("forest", "D2", 500, 125)
    errors = np.array([[0.0], [0.1], [0.2]])
    points = report.truth(study, report.POINTS) + errors
    record = {
        "points": points,
        "curve": report.truth(study, report.CURVE) + errors,
        "se": np.full((3, 7), 0.08),
        "interval": points[..., None] + [-0.05, 0.05],
    }
    assert report.bias(study, record) == pytest.approx(0.1)
    assert report.mise(study, record) == pytest.approx(0.7 * 0.05 / 3)
    assert report.se_ratio(record) == pytest.approx(0.8)
    assert report.coverage(study, record) == pytest.approx(1 / 3)
    assert report.symmetric_coverage(study, record) == pytest.approx(2 / 3)
