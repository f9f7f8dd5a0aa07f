import cmath
import math

import numpy as np
import pytest

from secure_tracking import Heading, InputError


@pytest.mark.parametrize("name", ["gaussian-pf", "tobit"])
@pytest.mark.parametrize("first_yaw", [0.0, 1.1, math.pi, -2.0])
def test_odometry_sharpens_the_track_from_any_first_heading(robot, name, first_yaw):
    robot = robot({"filter.name": name})
    robot.yaw = first_yaw
    robot.run(15)
    fused, alone = robot.run(45)
    assert fused < 0.6 * alone
    assert robot.coverage > 0.85
    assert not robot.faults
    error, sigmas = robot.yaw_error()
    assert error < 0.05
    assert sigmas < 3.5


@pytest.mark.parametrize("sigma", [0.0, 0.005, 0.02])
def test_ranges_that_are_better_than_the_model_do_not_discredit_the_odometry(robot, sigma):
    robot = robot()
    robot.sigma = sigma
    robot.run(40)
    assert robot.fused.odometry_health().counts["failures"] == 0
    assert robot.yaw_error()[0] < 0.03


def test_the_wheels_scale_and_the_yaw_drift_are_learned(robot):
    robot = robot()
    robot.run(200)
    health = robot.fused.odometry_health()
    assert health.scale == pytest.approx(robot.wheel_scale, abs=0.01)
    assert health.yaw_drift == pytest.approx(robot.yaw_drift, abs=0.001)


def test_odometry_carries_the_robot_through_a_gap_in_the_ranges(settled):
    settled.ranged = False
    fused, alone = settled.run(20)
    assert fused < 0.4
    assert alone > 3
    assert settled.coverage > 0.9


def test_the_frame_puts_the_odometrys_pose_on_the_truth(settled):
    frame = settled.fused.odometry_frame()
    place = complex(*frame.translation[:2]) + settled.point * cmath.rect(1, frame.yaw)
    assert abs(place - settled.true()[0]) < 0.25
    assert place == pytest.approx(complex(*settled.fused.estimate().position[:2]), abs=1e-9)
    assert math.remainder(frame.yaw + settled.yaw - settled.fused.heading().yaw, math.tau) == pytest.approx(0, abs=1e-9)


def test_a_radio_far_from_the_robots_middle_is_followed(robot):
    told, untold = robot({"output.tag_offset": [0.8, -0.5, 0]}, arm=0.8 - 0.5j), robot(arm=0.8 - 0.5j)
    for each in told, untold:
        each.run(20)
    (fused, alone), (unaware, _) = told.run(40), untold.run(40)
    assert fused < 0.6 * alone
    assert fused < 0.8 * unaware
    assert told.yaw_error()[0] < 0.05


def test_a_drones_odometry_sharpens_its_height(robot):
    sensors = {"a": (0, 0, 0), "b": (20, 0, 5), "c": (20, 16, 0), "d": (0, 16, 5), "e": (10, 0, 6), "f": (10, 16, 0)}
    drone = robot(sensors=sensors, flies=True)
    drone.report = lambda position, yaw: (position, (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))
    drone.run(20)
    fused, alone = drone.run(40)
    assert fused < 0.5 * alone
    assert drone.coverage > 0.85
    assert not drone.faults


@pytest.mark.parametrize("delay", [0.15, 0.6])
def test_late_odometry_still_helps(robot, delay):
    robot = robot()
    robot.delay = delay
    robot.run(20)
    fused, alone = robot.run(40)
    assert fused < 0.7 * alone
    assert robot.coverage > 0.85
    assert not robot.faults


def test_odometry_that_is_too_late_does_no_harm(robot):
    robot = robot()
    robot.delay = 5
    fused, alone = robot.run(40)
    assert fused < 1.2 * alone


def stop(robot):
    report, robot.report = robot.report, lambda *_: None
    result = robot.run(15)
    assert robot.fused.heading() is None
    robot.report = report
    return result


def jump(robot):
    robot.point, robot.yaw = robot.point + 40 - 7j, robot.yaw + 2
    return robot.run(10)


def restart(robot):
    robot.point, robot.yaw = 0j, 0.0
    return robot.run(10)


def restart_after_a_pause(robot):
    stop(robot)
    return restart(robot)


def slip(robot):
    robot.slip = 0.1
    result = robot.run(4)
    robot.slip = 0.0
    return result / (2, 1)


def carry_off(robot):
    robot.centre += 2.5 + 3j
    return robot.run(10) / (1.2, 1)


@pytest.mark.parametrize("mishap", [stop, jump, restart, restart_after_a_pause, slip, carry_off])
def test_a_mishap_costs_little_and_the_odometry_helps_again(settled, mishap):
    fused, alone = mishap(settled)
    assert fused < 1.2 * alone
    settled.run(15)
    fused, alone = settled.run(30)
    assert fused < 0.7 * alone
    assert settled.coverage > 0.85
    assert settled.yaw_error()[0] < 0.06
    assert not settled.faults


FAULTS = {
    "frozen": ("frozen", lambda position, yaw: ((1, 2), 0.5)),
    "ten times": ("scale", lambda position, yaw: (10 * position, yaw)),
    "a tenth": ("scale", lambda position, yaw: (position / 10, yaw)),
    "mirrored": ("reversed", lambda position, yaw: (position * (1, -1, 1), -yaw)),
    "backwards": ("reversed", lambda position, yaw: (-position, yaw)),
    "yaw reversed": ("reversed", lambda position, yaw: (position, -yaw)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_odometry_is_named_and_does_no_harm(robot, fault):
    robot = robot()
    code, robot.report = FAULTS[fault]
    fused, alone = robot.run(80)
    assert fused < 1.2 * alone
    assert code in robot.faults


def test_odometry_that_freezes_on_the_way_is_named(settled):
    settled.report = lambda *_, pose=settled.poses[-1][1:]: pose
    fused, alone = settled.run(60)
    assert fused < 1.2 * alone
    assert "frozen" in settled.faults


@pytest.mark.parametrize("settings", [{"motion.fuse_odometry": False}, {"filter.name": "bootstrap-pf"}])
def test_odometry_that_is_not_fused_gives_only_the_yaw(robot, settings):
    robot = robot(settings)
    fused, alone = robot.run(40)
    assert fused == alone
    assert robot.yaw_error()[0] < 0.1


def test_an_operators_heading_serves_at_once(robot):
    robot = robot()
    robot.advance()
    robot.fused.set_position(None, robot.stamp, robot.radio(), 0.01 * np.eye(3), Heading(robot.true()[2], 0.01))
    robot.advance()
    assert robot.yaw_error()[0] < 0.02
    assert robot.fused.odometry_frame() is not None


@pytest.mark.parametrize(
    "pose", [((math.nan, 0), 0), ((0, 0), math.inf), ((0,), 0), ((0, 0), (0, 0, 0, 0)), ("xy", 0), ((1e300, 0), 0)]
)
def test_an_unusable_pose_is_refused_and_changes_nothing(robot, pose):
    robot, twin = robot(), robot()
    robot.run(5), twin.run(5)
    with pytest.raises(InputError, match="odometry pose"):
        robot.fused.add_odometry(robot.stamp + 1, *pose)
    assert (robot.run(5) == twin.run(5)).all()


@pytest.mark.parametrize("y", [0, 16])
def test_beside_a_wall_of_sensors_the_odometrys_turns_settle_the_mirror_image(robot, y):
    robot = robot(sensors={"a": (0, y), "b": (7, y), "c": (14, y), "d": (20, y)})
    robot.run(60)
    fused, _ = robot.run(20)
    assert fused < 0.3
    assert not robot.faults
    assert not robot.fused.warnings()
    assert [warning.code for warning in robot.alone.warnings()] == ["mirror"]
