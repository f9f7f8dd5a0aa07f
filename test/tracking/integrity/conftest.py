from types import SimpleNamespace

import numpy as np
import pytest

from secure_tracking.io.recording import RangeLog, Trajectory
from secure_tracking.offline.metrics import errors_of
from secure_tracking.offline.pipeline import run_offline
from secure_tracking.offline.results import summarize
from secure_tracking.site.site import Site

ROOM = {"a": (0, 0), "b": (11, -0.5), "c": (12, 8), "d": (0.5, 9), "e": (5, 9.5)}


def loops(times):
    return np.column_stack([6 + 4 * np.sin(times / 4), 4.5 + 2.5 * np.sin(times / 2.5 + 1), 0 * times])


@pytest.fixture
def track():
    """Tracks ranges from the `true` sensors, after `spoil(ranges, times, names)`, on a site that lists `listed`."""

    def run(true=ROOM, listed=None, spoil=None, path=loops, settings=None, target=None, sigma=0.04, **options):
        names, rng = list(true), np.random.default_rng(0)
        index = np.arange(8 * 45 * len(names)) % len(names)
        times = np.arange(len(index)) / 8 / len(names)
        places = np.array([(*true[name], 0)[:3] for name in names])[index]
        ranges = np.linalg.norm(path(times) - places, axis=1) + rng.normal(0, sigma, len(index))
        ranges = spoil(ranges, times, np.array(names)[index]) if spoil else ranges
        site = Site.parse({"sensors": {**true, **(listed or {})}, "targets": {"target": target}})
        stamps = np.round(times * 1e9).astype(np.int64)
        log = RangeLog(stamps, np.maximum(ranges, 0.001), index, 0 * index, tuple(names))
        result = run_offline(site.with_settings(settings or {}), log, **options)
        found = errors_of(result.track, {"target": Trajectory(stamps, path(times))})
        in_band = (found.errors[:, 2] ** 2 <= 3.841 * found.track.covariances[:, 2, 2] + 1e-12).mean()
        summary = summarize(result, {})
        return SimpleNamespace(
            rmse=found.rmse,
            rmse_xy=found.rmse_xy,
            honest=min(found.coverage, in_band) >= 0.85,
            spread=np.sqrt(np.median(np.trace(found.track.covariances, axis1=1, axis2=2))),
            warned={warning["code"]: "".join(sorted(warning["sensors"])) for warning in summary["warnings"]},
            text=" ".join(warning["message"] for warning in summary["warnings"]),
            counts=summary["targets"]["target"],
            run=result,
        )

    run.room, run.loops = ROOM, loops
    return run
