"""Match odometry to a site's targets, and to the ranges' clock."""

from collections.abc import Mapping, Sequence

import numpy as np

from secure_tracking.errors import InputError
from secure_tracking.io.recording import OdometryLog
from secure_tracking.site.setting import suggest


def odometry_by_target(
    logs: Mapping[str | None, OdometryLog] | Mapping[str, OdometryLog], targets: Sequence[str], stamps: np.ndarray
) -> dict[str, OdometryLog]:
    """`stamps` are those of the ranges. Raises InputError where odometry would go unused."""
    if len(logs) == len(targets) == 1:
        matched = {targets[0]: next(iter(logs.values()))}
    else:
        matched = {name: log for name, log in logs.items() if name is not None and name in targets}
    if not matched:
        name = next(iter(logs))
        advice = "Give it a target column." if name is None else f"It names {name!r}. {suggest(name, targets)}"
        raise InputError(f"The odometry names none of the targets ({', '.join(targets[:10])}). {advice}")
    for name, log in matched.items():
        if len(stamps) and (log.stamps[-1] < stamps.min() or log.stamps[0] > stamps.max()):
            raise InputError(
                f"The odometry of {name} spans {log.stamps[0] / 1e9:.1f} to {log.stamps[-1] / 1e9:.1f} s, and the "
                f"ranges {stamps.min() / 1e9:.1f} to {stamps.max() / 1e9:.1f} s. Put both on one clock."
            )
    return matched
