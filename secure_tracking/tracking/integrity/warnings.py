"""The warnings that a track's hypotheses give."""

import numpy as np

from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.images import has_images
from secure_tracking.tracking.ranging.flatness import mirror_warning
from secure_tracking.tracking.track import Track

_OUTSIDE = "The target is outside its area. Check motion.area (--area), and the sensors' positions."
_BEYOND = (
    "The track lies outside the sensors. There differences hardly show its distance, and blocked paths can put it "
    "far away. Keep the target among the sensors, and in their sight."
)
_OTHER_SIGN = (
    "The differences fit far better with the other sign, so the track is wrong. "
    "Exchange the columns, or the fields, of the sensor and the reference."
)
_SLACK = 6.0  # times the error


def warnings_of(track: Track) -> list[TrackWarning]:
    if (mixture := track.leading) is None or track.stamp is None:
        return []
    model, installation = mixture.shown.model, mixture.shown.model.installation
    is_beyond = bool(model.floating) and not installation.area and _is_beyond_sensors(mixture.shown)
    found = [TrackWarning("outside", (), _BEYOND)] * is_beyond
    if track.audit.has_other_sign:
        return [TrackWarning("poor_fit", (), _OTHER_SIGN)]
    if track.is_young:
        return found
    found += track.audit.warnings()
    if has_images(mixture) and (flat := mixture.shown.flatness):
        side = installation.usual_side * int(
            installation.usual_side * mixture.shown.filter.mean[model.dimensions - 1] > 0
        )
        found.append(mirror_warning(model.site, installation.target, flat, side))
    if installation.area and (moments := track.kinematics(track.stamp)):
        margin = 3 * np.sqrt(np.trace(moments[1][:3, :3])) + _SLACK * model.error
        if installation.outside(moments[0][:3]) > margin:
            found.append(TrackWarning("outside", (), _OUTSIDE))
    return found


def _is_beyond_sensors(hypothesis: Hypothesis) -> bool:
    """Whether it is further from the sensors' centre than any of them."""
    model, d = hypothesis.model, hypothesis.model.dimensions
    places = np.array(list(model.ranges.places.values()))[:, :d]
    centre = places.mean(0)
    reach = np.linalg.norm(places - centre, axis=1).max()
    return bool(np.linalg.norm(hypothesis.filter.mean[:d] - centre) > reach)
