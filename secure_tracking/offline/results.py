"""Writes what a run leaves: track.csv, summary.json and report.html."""

import json
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from secure_tracking.drafts import Drafts, make_folder
from secure_tracking.io.recording import Trajectory
from secure_tracking.io.sites.site_template import short_site
from secure_tracking.io.track_file import write_track, write_tum
from secure_tracking.offline.clipping import clipped
from secure_tracking.offline.metrics import Truth, errors_of, paths_by_target
from secure_tracking.offline.result_files import REPORT, SUMMARY, corrected_site_names, track_stems, tum_ending
from secure_tracking.offline.run import Run
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.filter_choice import is_cloud

SUMMARY_VERSION = 1
CORRECTED = ("swapped", "misplaced", "suspect", "calibration")
_EXPLAINING = ("swapped", "misplaced", "poor_fit", "suspect")


def write_results(
    run: Run,
    folder: Path,
    truth: Truth | None = None,
    report: bool = True,
    rivals: Sequence[Run] = (),
    tum: bool = False,
    drafts: Drafts | None = None,
) -> dict[str, Any]:
    """Write all the files or none, and return the summary. `rivals` are runs of the same input under other filters.

    Given `drafts`, the files appear together with its others.
    """
    make_folder(folder)
    targets, runs = list(run.site.targets), (run, *rivals)
    stems = track_stems(rival.site.filter.name for rival in rivals)
    tracks = {stem: each.track for stem, each in zip(stems, runs, strict=True)}
    paths = paths_by_target(truth, targets, run.track.stamps) if truth and len(run.track) else {}
    with nullcontext(drafts) if drafts else Drafts() as files:
        summary = summarize(run := _with_corrected_site(run, folder, files), paths)
        if rivals:
            summary["filters"] = {each.site.filter.name: _standing(each, paths) for each in runs}
        for stem, track in tracks.items():
            write_track(track, files.file(folder / f"{stem}.csv"))
        for target in targets if tum else ():
            own = {stem: track.only(target) for stem, track in tracks.items()}
            for stem, path in (own | ({"truth": paths[target]} if target in paths else {})).items():
                if len(path.stamps):
                    write_tum(path.stamps, path.positions, files.file(folder / (stem + tum_ending(target, targets))))
        if report:
            # matplotlib takes longer to import than a short log takes to track.
            from secure_tracking.offline.reports.track_report import write_report

            write_report(run, summary, paths, files.file(folder / REPORT), rivals)
        # Last, so that a program which waits for it finds the rest.
        files.file(folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _with_corrected_site(run: Run, folder: Path, files: Drafts) -> Run:
    """Write the corrected site, if there is one, and name the file in the warnings that it cures."""
    if run.corrected is None:
        return run
    path = next(folder / name for name in corrected_site_names() if not files.is_input(folder / name))
    files.file(path).write_text(short_site(run.corrected), encoding="utf-8")
    note = f" {path} is the site with the corrections that fit best. Check them, and give it as the site."
    warnings = [w._replace(message=w.message + note * (w.code in CORRECTED)) for w in run.warnings]
    return replace(run, warnings=warnings)


def summarize(run: Run, paths: dict[str, Trajectory]) -> dict[str, Any]:
    site, frames, feedback = run.site, run.counts.get("frames", 0), run.counts.get("feedback_bytes", 0)
    carried = max(run.counts.get("carried") or frames, 1)
    summary: dict[str, Any] = {
        "version": SUMMARY_VERSION,
        "filter": site.filter.name,
        "cipher": site.link.cipher,
        "integrity": site.link.integrity,
        "coding": site.link.coding,
        "sender": site.link.sender,
        "wire": site.link.wire,
        "ranges": run.counts.get("samples", 0),
        "rows": len(run.track),
        "frames_sent": frames,
        "frames_dropped": run.counts.get("dropped", 0),
        "frames_lost": run.counts.get("lost", run.counts.get("dropped", 0)),
        "frames_rejected": sum(run.rejections.values()),
        "rejections": dict(sorted(run.rejections.items())),
        "censored": sum(bool(own.bound or not own.dithered) for own in filter(attrgetter("censored"), run.readings)),
        "payload_bits_per_range": run.counts.get("payload_bits", 0) / carried,
        "wire_bytes_per_range": (run.counts.get("wire_bytes", 0) + feedback) / carried,
        "feedback_bytes_per_range": feedback / carried,
        "references_sent": run.counts.get("references", 0),
        **_scores(run, paths),
        "targets": {},
    }
    for target in site.targets:
        entry = summary["targets"][target] = _scores(run, {target: paths[target]} if target in paths else {})
        if health := run.health.get(target):
            entry.update(status=health.status.value, scale=health.scale, offset=health.offset, sigma=health.sigma)
            entry.update(health.counts, suspects=[name for name, sensor in health.sensors.items() if sensor.suspect])
        if target in run.odometry:
            entry["odometry"] = dict(run.odometry[target])
    suspects, faults = list(_suspects(run)), list(_odometry_faults(run))
    notes = [*run.notes, *_link_notes(run, summary), *(w.message for w in suspects + faults), *_odometry_notes(run)]
    warnings = [{**w._asdict(), "sensors": list(w.sensors)} for w in (*run.warnings, *suspects, *faults)]
    return {**summary, "warnings": warnings, "notes": notes}


def _standing(run: Run, paths: dict[str, Trajectory]) -> dict[str, Any]:
    restarts = sum(health.counts.get("restarts", 0) for health in run.health.values())
    return {"rows": len(run.track), "restarts": restarts, **_scores(run, paths)}


def _scores(run: Run, paths: dict[str, Trajectory]) -> dict[str, Any]:
    errors = errors_of(run.track, paths)
    return {"rmse": errors.rmse, "rmse_xy": errors.rmse_xy, "coverage": errors.coverage} if len(errors.track) else {}


def _link_notes(run: Run, summary: dict[str, Any]) -> list[str]:
    site, warnings = run.site, []
    beyond = [reading for reading in clipped(run) if not reading.dithered]
    if len(beyond) > 0.01 * len(run.readings):
        warnings.append(
            f"{len(beyond)} ranges reached the end of the quantizer's span, {beyond[0].high:g} m. Raise link.max_range."
        )
    differenced = dict.fromkeys(reading.sensor for reading in filter(attrgetter("reference"), run.readings))
    warnings += dict.fromkeys(note for name in differenced for note in site.link_of(name).notes_on_differences())
    if (missing := summary["frames_lost"] - summary["frames_dropped"]) > 0:
        warnings.append(f"By their sequence numbers, {missing} frames went missing on the way.")
    if site.link.integrity == "tolerant":
        warnings.append("Integrity is tolerant: whoever can write to the link can alter ranges unnoticed.")
    elif site.link.flip_probability and summary["frames_rejected"] > 0.5 * summary["frames_sent"]:
        warnings.append("Flips spoilt most frames. With XOR, tolerant integrity lets the filter use them.")
    if named := run.counts.get("no_signal"):
        warnings.append(f"The sensors left out {named} values that link.no_signal names.")
    return warnings


def _suspects(run: Run) -> Iterator[TrackWarning]:
    """One sensor's fault can discredit another, so the filter's word counts only where the audit has found none."""
    explained = any(warning.code in _EXPLAINING for warning in run.warnings)
    for target, health in run.health.items():
        for name in (name for name, sensor in health.sensors.items() if sensor.suspect and not explained):
            yield TrackWarning("suspect", (name,), f"Sensor {name} disagrees with the others on {target}.")


def _odometry_faults(run: Run) -> Iterator[TrackWarning]:
    for target, outcome in run.odometry.items():
        for fault in outcome["faults"]:
            when = f"First at {fault['from']:.1f} s, and for {fault['share']:.0%} of the run."
            yield TrackWarning("odometry", (), f"The odometry of {target} {fault['message']} {when}")


def _odometry_notes(run: Run) -> Iterator[str]:
    site, fuses = run.site, run.site.motion.fuse_odometry and not is_cloud(run.site)
    if run.odometry and site.motion.fuse_odometry and not fuses:
        yield f"{site.filter.name} takes no odometry, so that gave only the yaw."
    for target in site.targets if run.odometry else ():
        if (outcome := run.odometry.get(target)) is None:
            yield f"There is no odometry of {target}, so it was tracked from the ranges alone."
            continue
        if outcome["jumps"]:
            yield f"The odometry of {target} jumped {outcome['jumps']} time(s). Those steps were left out."
        if fuses and outcome["share"] < 0.5 and not outcome["faults"]:
            yield f"The odometry of {target} had only {outcome['share']:.0%} of the weight. Check its span and clock."
