"""Smooths each target's rows of a track."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from tqdm import tqdm

from secure_tracking.io.recording import OdometryLog
from secure_tracking.io.track_file import Track
from secure_tracking.tracking.odometry.feed import place_radio
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.reading import Reading


def smoothed(
    tracker: Tracker,
    track: Track,
    readings: Sequence[Reading],
    progress: bool = False,
    odometry: Mapping[str, OdometryLog] | None = None,
) -> Track:
    """The same rows as `track`, each from all the readings. `tracker` made the track, and so has the calibration."""
    from secure_tracking.tracking.smoothing.setup import Path
    from secure_tracking.tracking.smoothing.smoother import ROUNDS, smooth

    site, result = tracker.site, track.rows(np.arange(len(track)))
    by_target: defaultdict[str, list[Reading]] = defaultdict(list)
    for reading in sorted(readings, key=lambda reading: reading.stamp):
        by_target[reading.target].append(reading)
    with tqdm(total=ROUNDS * len(by_target), desc="Smoothing", disable=None if progress else True, leave=False) as bar:
        for target, own in by_target.items():
            rows = np.flatnonzero(track.targets == target)
            rows = rows[np.argsort(track.stamps[rows], kind="stable")]
            if not len(rows):
                continue
            headings = np.full((len(rows), 2), np.nan) if track.headings is None else track.headings[rows]
            columns = track.stamps, track.positions, track.velocities, track.covariances
            filtered = Path(*(column[rows] for column in columns), headings[:, 0], headings[:, 1])  # type: ignore[call-arg]
            log = (odometry or {}).get(target) if tracker.fuses_odometry else None
            poses = [place_radio(*pose, site.output.tag_offset) for pose in log.poses()] if log else []
            path = smooth(site, target, filtered, tracker.learned(target), own, poses, bar.update)
            result.positions[rows], result.velocities[rows], result.covariances[rows] = path[1:4]
            if result.headings is not None:
                result.headings[rows] = np.column_stack([path.yaws, path.yaw_variances])
    return result
