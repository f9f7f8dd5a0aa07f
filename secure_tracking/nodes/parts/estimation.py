"""A node's part that tracks targets and publishes their poses."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from secure_tracking.errors import InputError
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.handshake.compiling import shown_as_compiling
from secure_tracking.nodes.messages.diagnostics import Report, track_report
from secure_tracking.nodes.messages.poses import from_initial_pose, initial_heading
from secure_tracking.nodes.parts.sensor_display import SensorDisplay
from secure_tracking.nodes.parts.target_outputs import TargetOutputs
from secure_tracking.nodes.parts.transforms import Broadcaster, publish_local_frame
from secure_tracking.nodes.runtime.backlog import Backlog
from secure_tracking.nodes.runtime.site_node import SiteNode
from secure_tracking.site.node_settings import OutputSettings
from secure_tracking.tracking.estimate import Status
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.reading import Reading
from secure_tracking.transport.reference import Reference


class _Searches:
    """As a node's chores. A search for faults takes as long as a hundred ranges, and a fleet's fall due together."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        tracker.defer_searches()

    def __len__(self) -> int:
        return len(self._tracker.unsearched)

    def take_batch(self) -> None:
        self._tracker.search_next()


class Estimation:
    """Hands due references to `refer`. Without `show_ranges`, the markers leave out the range rings."""

    def __init__(
        self, node: SiteNode, targets: Sequence[str], refer: Callable[[list[Reference]], None], show_ranges: bool
    ) -> None:
        self._node, self._refer, self._show_ranges, site = node, refer, show_ranges, node.site
        seed = node.parameters.get("seed", int, 0, "Seed of the filter's random numbers.", 0, 2**32 - 1)
        names = topics.target_names(site)
        self._tracker = Tracker(site, seed=seed, targets=targets)
        with shown_as_compiling(node):
            self._tracker.warm_up()
        self._logged: set[tuple[str, frozenset[str]]] = set()
        self._backlog = Backlog(node, self._track)
        # On /clock a track must not depend on the load.
        if len(targets) > 1 and not node.simulated:
            node.turns.chores.append(_Searches(self._tracker))
        node.create_service(Trigger, "~/reset", self._on_reset)
        tf = Broadcaster(node)
        self._outputs = {target: TargetOutputs(node, self._tracker, target, names[target], tf) for target in targets}
        for target in targets:
            topic, on_pose = f"{names[target].prefix}/initialpose", partial(self._on_initial_pose, target)
            node.create_subscription(PoseWithCovarianceStamped, topic, on_pose, qos.OUTPUT)
        self._sensors = SensorDisplay(node, self._tracker, targets)
        publish_local_frame(node)
        if site.output.trigger == "rate":
            node.every(1 / site.output.rate, self._publish_poses)
        if site.output.robot_odometry:
            node.every(_correction_period(site.output), self._publish_corrections)
        node.every(1 / site.output.visual_rate, self._publish_visuals)

    def take(self, readings: Iterable[Reading]) -> None:
        if own := [reading for reading in readings if reading.target in self._outputs]:
            self._backlog.put_many(own)

    def reset(self) -> None:
        self._backlog.clear()
        self._tracker.reset()
        self._sensors.heard.clear()
        for outputs in self._outputs.values():
            outputs.clear()

    def reports(self) -> Iterator[Report]:
        """Each is made when it is asked for, so the node may go on tracking between them."""
        logged: set[tuple[str, frozenset[str]]] = set()
        for target, outputs in self._outputs.items():
            now = self._node.now()
            health = self._tracker.health(target, now)
            rivals = [] if health.status is Status.LOST else self._tracker.rivals(target, now)
            fitted = self._tracker.fitted_positions(target, health.warnings)
            report = outputs.annotated(track_report(target, health, now, rivals, fitted))
            for warning in health.warnings:
                # Once for as long as it holds, and once for a whole fleet.
                if (key := (warning.code, frozenset(warning.sensors))) not in self._logged | logged:
                    self._node.warn(warning.code, f"Target {target}: {warning}")
                logged.add(key)
            yield report
        self._logged = logged

    def _track(self, readings: list[Reading]) -> None:
        node, heard = self._node, {}
        # One reading from the far future would make every true one after it late.
        horizon = node.horizon()
        for reading in readings:
            if reading.stamp > horizon:
                node.reject("future", "A reading is ahead of this node's clock. Check the clocks and use_sim_time.")
                continue
            try:
                is_measured = self._tracker.update(reading)
            except InputError as error:
                node.reject("bad_reading", str(error))
                continue
            heard[reading.target] = outputs = self._outputs[reading.target]
            self._sensors.heard[reading.sensor] = self._sensors.heard[reading.reference] = reading.stamp
            if is_measured:
                outputs.note(reading, self._show_ranges)
        for target, outputs in heard.items():
            if node.site.output.trigger == "reading":
                outputs.publish_pose(None)
            if node.site.link.coding == "innovation" and (references := self._tracker.references(target)):
                self._refer(references)

    def _publish_poses(self) -> None:
        now = self._node.now()
        for outputs in self._outputs.values():
            outputs.publish_pose(now)

    def _publish_corrections(self) -> None:
        now = self._node.now()
        for outputs in self._outputs.values():
            outputs.publish_correction(now)

    def _publish_visuals(self) -> None:
        now = self._node.now()
        for outputs in self._outputs.values():
            outputs.publish_visuals(now)

    def _on_initial_pose(self, target: str, message: PoseWithCovarianceStamped) -> None:
        try:
            position, covariance = from_initial_pose(message, self._node.site)
            heading = initial_heading(message)
            position = self._outputs[target].tag_position(position, heading)
            self._tracker.set_position(target, self._node.now(), position, covariance, heading)
        except InputError as error:
            self._node.reject("bad_pose", str(error))
            return
        self._outputs[target].restart(heading)

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.reset()
        response.success, response.message = True, "Every track starts afresh."
        return response


def _correction_period(output: OutputSettings) -> float:
    """A lookup at the present fails unless map to odom is renewed well before its lead has passed."""
    return min(1 / output.rate, max(output.tf_lead / 4, 0.01) if output.tf_lead else math.inf)
