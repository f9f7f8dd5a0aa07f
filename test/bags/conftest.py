import json
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from secure_tracking.cli.main import main


@pytest.fixture(scope="session")
def cli():
    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return invoke


@pytest.fixture(scope="session")
def demos(cli, tmp_path_factory):
    """The output of a short demo without ROS, made once for each set of flags. Tests must not change it."""
    made = {}

    def demo(*flags):
        if flags not in made:
            made[flags] = tmp_path_factory.mktemp("demo")
            cli("demo", "--no-ros", "--duration", 3, "--out", made[flags], *flags)
        return made[flags]

    return demo


@pytest.fixture
def track(cli, tmp_path_factory):
    def run(*arguments, demo=None, status=0):
        out = tmp_path_factory.mktemp("track")
        own = ["--site", demo / "site.yaml", "--keys", demo / "keys"] if demo else []
        text = cli("track", "--no-report", *own, *arguments, "--out", out, status=status)
        if status:
            return text
        summary = json.loads((out / "summary.json").read_text())
        return SimpleNamespace(out=out, text=text, summary=summary, csv=(out / "track.csv").read_bytes())

    return run
