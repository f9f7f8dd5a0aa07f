import re
import runpy
from pathlib import Path


def test_example_tracks_the_angle_more_closely_than_the_sensor_reads_it(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pendulum.py"), run_name="__main__")
    assert float(re.search(r"([\d.]+) rad", capsys.readouterr().out)[1]) < 0.05
