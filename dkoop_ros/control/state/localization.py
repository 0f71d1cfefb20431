"""Where the robot is: its odometry, and the transforms from there to the other frames."""

from dataclasses import replace

from dkoop_ros.control.routing.mission import Mission
from dkoop_ros.control.state.odometer import Odometer
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.odometry import Odometry, TfPoses
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import Settings


class Localization:
    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._robot, self._frames = settings.robot, frames
        self.odometer = Odometer(settings)
        self._tf, self._child_frame_id = TfPoses(frames), ""

    def add(
        self, now: float, state: State, stamp: float, frame_id: str, child_frame_id: str
    ) -> Transform | None:
        """Take the odometry. Returns what would undo the pose's jump, if it has jumped.

        If tf joins the odometry's two frames, the pose comes from there.
        """
        pose = self._tf.correct(Odometry(stamp, frame_id, child_frame_id, state.pose)).pose
        state = replace(state, x=float(pose.shift[0]), y=float(pose.shift[1]), theta=pose.yaw)
        undo = self.odometer.add(now, state, stamp, frame_id)
        self._child_frame_id = child_frame_id
        return undo

    def state(self, now: float) -> State:
        """The newest odometry, carried on to the present."""
        state, seconds = self.odometer.state, max(now - self.odometer.stamp, 0.0)
        return drive(state, state.v, state.omega, seconds, self._robot)

    def place(self, mission: Mission, forecast_frame: str) -> None:
        """Bring the goal into the odometry's frame. Raises if it, or the forecast, cannot be."""
        frames, stamp = self._frames, self.odometer.stamp
        frames.transform(self.odometer.frame_id, forecast_frame, stamp)
        odometry_frame = self.odometer.frame_id or forecast_frame
        goal_frame = mission.frame_id or forecast_frame
        if goal_frame not in (odometry_frame, forecast_frame):
            ground = frames.ground(goal_frame, stamp)
            if ground != goal_frame:  # a goal in a frame that moves stays where it was given
                mission.pin(ground, frames.transform(ground, goal_frame, mission.stamp or stamp))
                goal_frame = ground
        mission.place(frames.transform(odometry_frame, goal_frame, stamp))

    def unexplained_jump(self, now: float, mission: Mission) -> str:
        """How far the odometry has jumped, if no transform makes up for it. Call it once a period.

        One may lead to the goal's frame; or to `odom`, if the odometry is a localizer's, in `map`.
        """
        frames, here, stamp = self._frames, self.odometer.frame_id, self.odometer.stamp
        to_goal = to_ground = mission.placed.inverse
        ground = frames.ground(self._child_frame_id, stamp)
        if frames.newest(here, ground, stamp) is not None and ground != self._child_frame_id:
            to_ground = frames.transform(ground, here, stamp)
        return mission.jumps.unexplained(now, self.state(now).pose, [to_goal, to_ground])
