"""The estimator node: readings in, poses out."""

from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from secure_tracking.errors import InputError
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.backlog import Backlog
from secure_tracking.nodes.base import SiteNode
from secure_tracking.nodes.messages.clouds import ReadingClouds
from secure_tracking.nodes.messages.diagnostics import Report, track_report
from secure_tracking.nodes.messages.markers import sensor_markers
from secure_tracking.nodes.messages.poses import from_initial_pose
from secure_tracking.nodes.process import run_node
from secure_tracking.nodes.target_outputs import TargetOutputs
from secure_tracking.tracking.reading import Reading
from secure_tracking.tracking.tracker import Tracker

# How far this node's clock may lag the decryptor's, in s.
_CLOCK_SLACK = 1.0


class EstimatorNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        site = self.site
        targets = self.parameters.names("targets", "The targets that this process tracks. Unset: all.", site.targets)
        seed = self.parameters.get("seed", int, 0, "Seed of the filter's random numbers.", 0, 2**32 - 1)
        self._tracker = Tracker(site, seed=seed, targets=targets)
        self._tracker.warm_up()
        self._clouds = ReadingClouds(site)
        self._backlog = Backlog(self, self._track)
        self.create_subscription(PointCloud2, topics.READINGS, self._on_cloud, qos.LINK)
        self.create_service(Trigger, "~/reset", self._on_reset)
        prefixes = topics.safe_names(site.targets)
        self._outputs = {target: TargetOutputs(self, self._tracker, target, prefixes[target]) for target in targets}
        for target in targets:
            topic, on_pose = f"{prefixes[target]}/initialpose", partial(self._on_initial_pose, target)
            self.create_subscription(PoseWithCovarianceStamped, topic, on_pose, qos.OUTPUT)
        self._sensor_markers = self.create_publisher(MarkerArray, topics.SENSOR_MARKERS, qos.VISUAL)
        if site.output.trigger == "rate":
            self.every(1 / site.output.rate, self._publish_poses)
        self.every(1 / site.output.visual_rate, self._publish_visuals)
        self.create_timer(1.0, self._publish_sensors, clock=self.steady_clock)

    def on_clock_jump(self, now: int) -> None:
        self._reset()

    def reports(self) -> list[Report]:
        now = self.now()
        return [track_report(target, self._tracker.health(target, now), now) for target in self._outputs]

    def _on_cloud(self, message: PointCloud2) -> None:
        try:
            readings = self._clouds.from_cloud(message)
        except InputError as error:
            self.reject("malformed", str(error))
            return
        for reading in readings:
            if reading.target in self._outputs:
                self._backlog.put(reading)

    def _track(self, readings: list[Reading]) -> None:
        # One reading from the far future would make every true one after it late.
        horizon = self.now() + round((self.site.link.max_lead + _CLOCK_SLACK) * 1e9)
        heard = set()
        for reading in readings:
            if reading.stamp > horizon:
                self.reject("future", "A reading is ahead of this node's clock. Check the clocks and use_sim_time.")
                continue
            try:
                self._tracker.update(reading)
            except InputError as error:
                self.reject("bad_reading", str(error))
                continue
            self._outputs[reading.target].note(reading)
            heard.add(reading.target)
        if self.site.output.trigger == "reading":
            for target in heard:
                self._outputs[target].publish_pose(None)

    def _publish_poses(self) -> None:
        now = self.now()
        for outputs in self._outputs.values():
            outputs.publish_pose(now)

    def _publish_visuals(self) -> None:
        now = self.now()
        for outputs in self._outputs.values():
            outputs.publish_visuals(now)

    def _publish_sensors(self) -> None:
        if self._sensor_markers.get_subscription_count():
            self._sensor_markers.publish(sensor_markers(self.site, self.now()))

    def _on_initial_pose(self, target: str, message: PoseWithCovarianceStamped) -> None:
        try:
            self._tracker.set_position(target, self.now(), *from_initial_pose(message, self.site))
        except InputError as error:
            self.reject("bad_pose", str(error))
            return
        self._outputs[target].clear()

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._reset()
        response.success, response.message = True, "Every track starts afresh."
        return response

    def _reset(self) -> None:
        self._backlog.clear()
        self._tracker.reset()
        for outputs in self._outputs.values():
            outputs.clear()


def main() -> None:
    run_node(EstimatorNode)


if __name__ == "__main__":
    main()
