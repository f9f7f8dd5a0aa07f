"""Puts the weighed explanations of an installation into words."""

from collections import defaultdict

import numpy as np

from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning, listed
from secure_tracking.tracking.integrity.explanations import Fit
from secure_tracking.tracking.integrity.weighing import FITS, POOR_FIT, Weighted, sound_of

_SOUND, _LIKELY, _CANDIDATE, _SURE = 0.05, 0.2, 0.02, 0.97
_HEIGHT = 0.75
_NOTABLE = 0.15  # m


def verdict(site: Site, target: str, weighted: Weighted, names: list[str]) -> list[TrackWarning]:
    by_kind: defaultdict[str, Weighted] = defaultdict(list)
    for weight, fit in weighted:
        by_kind[fit.explanation.kind].append((weight, fit))
    shares = {kind: sum(weight for weight, _ in own) for kind, own in by_kind.items()}
    warnings, best = [], weighted[0][1]
    if best.noise > POOR_FIT:
        message = (
            f"The ranges miss every position by {best.noise:.1f} times their noise, and no single fault explains that. "
            "The covariance is widened. Check the sensors' positions and names, the unit, and for blocked paths."
        )
        return [TrackWarning("poor_fit", (), message)]
    for kind, own in by_kind.items() if shares["sound"] < _SOUND or shares.get("height", 0) > _HEIGHT else ():
        is_likely = shares[kind] >= _LIKELY or kind == best.explanation.kind
        if kind == "sound" or not is_likely or not own[0][1].is_proven(sound_of(weighted)):
            continue
        candidates = [fit for weight, fit in own if weight >= _CANDIDATE] or [own[0][1]]
        sensors = tuple(name for name in site.sensors if any(name in fit.explanation.sensors for fit in candidates))
        hedge = "" if shares[kind] >= _SURE else " Another fault fits too, until the target has moved further."
        hedge = " But that does not explain all, so it may be another fault." if best.noise > FITS else hedge
        if kind == "calibration":
            warnings.append(_calibration(site, candidates[0], names))
        elif kind == "height":
            warnings.append(TrackWarning(kind, (), _height(site, target, candidates[0])))
        elif kind == "swapped":
            pairs = listed([" and ".join(fit.explanation.sensors) for fit in candidates], "or else")
            message = f"The ranges fit if {pairs} are exchanged.{hedge} Check their ids and sensors.NAME.position."
            warnings.append(TrackWarning(kind, sensors, message))
        elif kind == "misplaced":
            places = listed([_place(site, fit) for fit in candidates], "or else")
            message = f"The ranges fit if {places}.{hedge} Measure it again, and correct sensors.NAME.position."
            warnings.append(TrackWarning(kind, sensors, message))
        else:
            faults = listed([_error(fit, names) for fit in candidates], "or else")
            cure = "Look for a blocked path, or set sensors.NAME.offset." if kind == "biased" else "Check its radio."
            warnings.append(TrackWarning("suspect", sensors, f"The ranges fit if {faults}.{hedge} {cure}"))
    return warnings


def _calibration(site: Site, fit: Fit, names: list[str]) -> TrackWarning:
    biases, offset = fit.terms[2:-3], site.calibration.offset + fit.terms[1]
    own = {n: site.sensors[n].offset + bias for n, bias in zip(names, biases, strict=True) if abs(bias) >= _NOTABLE}
    message = f"The radios are not calibrated. To be right from the first range, set calibration.offset to {offset:.2f}"
    if own:
        message += f", and sensors.NAME.offset to {listed([f'{value:.2f} for {name}' for name, value in own.items()])}"
    return TrackWarning("calibration", tuple(own), message + ".")


def _height(site: Site, target: str, fit: Fit) -> str:
    stated, rise = site.height_of(target) or 0.0, -float(fit.terms[-1])
    if all(sensor.xyz[2] == stated for sensor in site.sensors.values()):
        where = f"{abs(rise):.1f} m above or below the sensors"
    else:
        where = f"at a height of {stated + rise:.1f} m"
    return (
        f"The target is tracked at z = {stated:g}, but the ranges fit one that is {where}. "
        f"Set targets.{target}.height, or motion.dimensions to 3."
    )


def _place(site: Site, fit: Fit) -> str:
    (name,), move = fit.explanation.sensors, fit.terms[-3:]
    listed_at = site.sensors[name].position
    place = ", ".join(f"{value:.2f}" for value in np.add(listed_at, move[: len(listed_at)]))
    return f"{name} stands near ({place}), {np.linalg.norm(move):.1f} m from where it is listed"


def _error(fit: Fit, names: list[str]) -> str:
    (name,) = fit.explanation.sensors
    if fit.explanation.kind == "erratic":
        return f"{name} is unreliable"
    bias = fit.terms[2 + names.index(name)]
    return f"{name} reads {abs(bias):.2f} m {'long' if bias > 0 else 'short'}"
