"""Compiles the usual kernels once, so that the test workers do not each do so."""

import tempfile
from pathlib import Path

from secure_tracking import Site, Tracker
from secure_tracking.cli.main import main

with tempfile.TemporaryDirectory() as scratch:
    folder, site = Path(scratch), Site.from_positions({"a": (0, 0), "b": (8, 0), "c": (0, 6)})
    Tracker(site).warm_up(odometry=True)
    (folder / "sensors.csv").write_text("sensor,x,y\na,0,0\nb,8,0\nc,0,6\n")
    (folder / "log.csv").write_text("time,a,b,c\n" + "".join(f"{step / 10},5,5,5\n" for step in range(10)))
    files = [folder / "log.csv", "--sensors", folder / "sensors.csv", "--out", folder / "out"]
    main(["track", *map(str, files), "--smooth", "--no-report"], standalone_mode=False)
    Tracker(site.with_settings({"filter.name": "bootstrap-pf"})).warm_up()
