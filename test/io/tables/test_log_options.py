import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from secure_tracking.cli._log_options import log_options
from secure_tracking.errors import InputError
from secure_tracking.io.tables.log_format import LogFormat


def test_flags_arrive_as_one_log_format_beside_the_command_s_own():
    @click.command()
    @click.option("--before")
    @log_options
    @click.option("--after")
    def command(before, after, log_format):
        return before, after, log_format

    arguments = ["--before", "1", "--after", "2", "--range-unit", "MM", "--row-rate", "5"]
    result = CliRunner().invoke(command, arguments, standalone_mode=False)
    assert result.return_value == ("1", "2", LogFormat(range_unit="mm", row_rate=5))


@pytest.mark.parametrize("stated", [{"range_unit": "ft"}, {"row_rate": 0}, {"row_rate": float("nan")}])
def test_impossible_format_is_refused(stated):
    with pytest.raises(InputError, match="cannot be"):
        LogFormat(**stated)


def test_flags_import_without_numpy():
    code = "import sys, secure_tracking.cli._log_options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
