"""Small things that the commands say."""

import pytest
from commands import JOBS, hpcshape

from hpcshape.cli.main import main
from hpcshape.report.wording import run_in_brief


@pytest.mark.parametrize("command", [["report"], ["export", "--to", "a.stl"]])
def test_a_job_file_in_place_of_a_run_is_not_called_damaged(command, capsys):
    assert main([*command, str(JOBS / "leg.toml")]) == 2
    assert "run the job first, and give the run's folder" in capsys.readouterr().err


def test_the_wall_time_is_echoed(tmp_path):
    output = hpcshape("run", "missing.toml", "--wall-time", 420, cwd=tmp_path, status=2)
    assert "The wall time is 7 h." in output


def test_a_campaign_s_line_has_the_mass_if_there_is_one():
    part = {"mass": 0.01396, "volume": 0.25, "compliance": None}
    line = run_in_brief({"status": "converged", "part": part})
    assert line == "converged, mass 0.01396, volume 25.00%"
    assert run_in_brief({"status": "converged", "part": None}) == "converged"
