import numpy as np
import pytest

from secure_tracking.io.ranges.range_log import read_ranges

# Three sensors in turn. The range counts the rows, and so shows their order.
ROWS = [(row / 10, "abc"[row % 3], 1 + row / 1000) for row in range(600)]


def restarted(rows, at, start=0.0):
    return [(time - ROWS[at][0] + start if time >= ROWS[at][0] else time, *rest) for time, *rest in rows]


def read(tmp_path, rows):
    (tmp_path / "log.csv").write_text("time,sensor,range\n" + "".join(f"{t:.3f},{s},{r:.3f}\n" for t, s, r in rows))
    return read_ranges(tmp_path / "log.csv")


RESTARTS = {
    "once": restarted(ROWS, 350),
    "early": restarted(ROWS, 60),
    "twice": [(time % 20, *rest) for time, *rest in ROWS],
    "from a long uptime": restarted([(time + 500 * (time < 35), *rest) for time, *rest in ROWS[:350]], 0)
    + restarted(ROWS, 350, 2.0)[350:],
    "grouped by sensor": sorted(restarted(ROWS, 351), key=lambda row: row[1]),
}


@pytest.mark.parametrize("kind", RESTARTS)
def test_what_follows_a_restart_comes_after_what_came_before(tmp_path, kind):
    log = read(tmp_path, RESTARTS[kind])
    assert [warning.code for warning in log.warnings] == ["clock"]
    assert (np.diff(log.ranges) > 0).all()
    np.testing.assert_allclose(np.diff(log.stamps), 10**8, rtol=1e-6)


UNSORTED = {
    "shuffled": [ROWS[row] for row in np.random.default_rng(0).permutation(600)],
    "backwards": ROWS[::-1],
    "grouped by sensor": sorted(ROWS, key=lambda row: row[1]),
    "flushed in blocks": sorted(ROWS, key=lambda row: (row[0] // 10, row[1])),
    "halves exchanged": ROWS[300:] + ROWS[:300],
    "a part out of place": ROWS[:200] + ROWS[400:] + ROWS[200:400],
    "one row out of place": [*ROWS[:5], *ROWS[6:300], ROWS[5], *ROWS[300:]],
}


@pytest.mark.parametrize("kind", UNSORTED)
def test_a_log_that_is_only_unsorted_keeps_its_times(tmp_path, kind):
    log = read(tmp_path, UNSORTED[kind])
    assert not log.warnings
    assert log.stamps.tolist() == [row * 10**8 for row in range(600)]
