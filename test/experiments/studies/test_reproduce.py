import csv
import sys
from collections import defaultdict

import numpy as np
import pytest
from click.testing import CliRunner

from secure_tracking.cli.main import main
from secure_tracking.experiments.studies import grid
from secure_tracking.experiments.studies.grid_fault import Machine
from secure_tracking.experiments.studies.monte_carlo import Plan
from secure_tracking.models.generator import Generator


def reproduce(study, out):
    return CliRunner().invoke(main, ["reproduce", study, "--out", str(out), "--runs", "2", "--jobs", "1"])


@pytest.mark.parametrize(
    ("study", "better", "worse"),
    [
        ("switching", "PPF", "PF-RSN"),
        ("tobit", "tobit", "ekf, trusts censored"),
        ("bit-flips", "gaussian-pf", "gaussian-pf, 3-bit ranges"),
    ],
)
@pytest.mark.long
def test_a_study_writes_its_runs_and_beats_the_filter_that_knows_least(tmp_path, study, better, worse):
    result = reproduce(study, tmp_path)
    assert result.exit_code == 0, result.output
    errors = defaultdict(list)
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if "RMSE" in row["measure"]:
                errors[row["filter"]].append(float(row["value"]))
    assert np.mean(errors[better]) < 0.7 * np.mean(errors[worse])
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(part in report for part in ("held", "Median", "chosen here", "<img"))


def test_the_same_seed_gives_the_same_results_under_fresh_keys(tmp_path):
    for name in "ab":
        reproduce("switching", tmp_path / name)
    assert (tmp_path / "a" / "results.csv").read_bytes() == (tmp_path / "b" / "results.csv").read_bytes()


def test_grid_names_the_extra_when_andes_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "andes", None)
    result = reproduce("grid", tmp_path)
    assert result.exit_code == 1
    assert "[grid]" in result.output


@pytest.mark.long
def test_grid_filters_follow_the_speed_through_a_voltage_dip_better_than_the_model_alone():
    generator = Generator(4.0, 1.8, 1.7, 0.3, 0.3, 8.0, 0.8)
    start, rest = generator.steady_state(1.0, 0.0, 0.8, 0.2)
    inputs = [rest._replace(voltage=0.5) if 5 <= scan < 10 else rest for scan in range(41)]
    findings = grid.study(Plan(2), [Machine(generator, start, inputs, np.full(41, start[0]))] * 3)
    for scenario in ("Gaussian", "Mixture"):
        speeds = {
            name: measures["RMSE of ω, rad/s"].mean()
            for name, measures in findings.tables[f"{scenario} noise, all machines"].items()
        }
        assert all(speeds[name] < speeds["model alone"] for name in ("Enc-Dec-PF-A", "SIR-PF-O", "EKF-A", "UKF-A"))
