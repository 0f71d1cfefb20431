"""What every node shares: parameters, a clock that may jump, bad messages, diagnostics."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.nodes import compose, layout, parameters, wiring
from dkoop_ros.nodes.inputs import Input
from dkoop_ros.nodes.readers import messages

HOUSEKEEPING = 0.5  # seconds between diagnostics, and between looks at the publishers' QoS
COMPLAINT_LIFE = 2.0  # seconds for which a refusal is a warning, and is not logged again
JUMP_BACK = 0.05  # seconds: a clock that is being trimmed steps back by less
FUTURE = 0.5  # seconds by which a stamp may be ahead of the clock


class StackNode(Node):
    def __init__(
        self,
        name: str,
        groups: Sequence[str],
        own: parameters.Own,
        changeable: Sequence[str] = (),
        **options: Any,
    ) -> None:
        super().__init__(name, **options)
        self.settings, self.values = parameters.declare(self, name, groups, own, changeable)
        self.dropped, self._complaint, self._complained = 0, "", -COMPLAINT_LIFE
        self._logged: dict[str, float] = {}
        self._now, self._warned = 0.0, False
        self.frames = Frames(self.settings)  # stays empty unless a tf.Listener fills it
        self._inputs: dict[str, Input] = {}
        self._followers: dict[str, wiring.Follower] = {}
        self._map_refusals: dict[str, str] = {}  # by topic
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = wiring.publisher(self, layout.DIAGNOSTICS)
        self.every(HOUSEKEEPING, self._keep_house)

    def reset(self) -> None:
        """Called when time jumps back."""

    def stop(self) -> None:
        """Called once at shutdown, while the node can still publish."""

    def health(self) -> tuple[str, dict[str, Any]]:
        """What is wrong, if anything, and the figures for /diagnostics."""
        return "", {}

    @property
    def complaining(self) -> bool:
        """Whether a message was dropped just now."""
        return time.monotonic() - self._complained < COMPLAINT_LIFE

    @property
    def nodes_found(self) -> int:
        """How many that publish diagnostics DDS has discovered, with this one."""
        return int(self.count_publishers(layout.DIAGNOSTICS.name))

    def now(self) -> float:
        before, self._now = self._now, self.get_clock().now().nanoseconds / 1e9
        if self._now < before - JUMP_BACK:
            self.get_logger().info("time jumped back: starting afresh")
            self.frames.reset()
            self.reset()
        return self._now

    def input(self, name: str) -> Input:
        """What is known of the delays and losses of a source, by a name for the diagnostics."""
        return self._inputs.setdefault(name, Input(name))

    def check_stamp(self, stamp: float, source: str) -> None:
        """Note its delay. One stamp from the far future would make every later one look late."""
        if now := self.now():  # simulated time is zero until /clock has been heard
            self.input(source).note_delay(now - stamp)
            if stamp > now + FUTURE:
                raise InputError(f"the stamp is {stamp - now:.1f} s ahead of this node's clock")

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that runs on while simulated time stands still."""
        return self.create_timer(seconds, self.guarded("timer", callback), clock=self._steady)

    def listen(self, topic: layout.Topic, callback: Callable[[Any], None]) -> None:
        """Subscribe to a topic of the stack's own."""
        wiring.subscription(self, topic, self.guarded(topic.name, callback))

    def follow(
        self, topic: layout.Topic, callback: Callable[[Any], None], raw: bool = False
    ) -> str:
        """Subscribe to a topic that anyone may publish, with any QoS. Returns its full name."""
        name = str(self.resolve_topic_name(topic.name))
        take = self.guarded(topic.name, callback)
        self._followers[topic.name] = wiring.Follower(
            self, topic, take, self.input(name).note_loss, raw
        )
        return name

    def follow_map(self, topic: layout.Topic, callback: Callable[[Grid], None]) -> None:
        """A map comes once, so one that is refused stays in `map_refusal` until the next."""

        def take(message: Any) -> None:
            try:
                callback(messages.read_map(message))
            except InputError as error:
                self._map_refusals[topic.name] = f"{name} is refused: {error}"
                raise
            self._map_refusals.pop(topic.name, None)

        name = self.follow(topic, take)

    @property
    def map_refusal(self) -> str:
        return "; ".join(self._map_refusals.values())

    def catch_up(self, topic: layout.Topic) -> None:
        """Take all that is queued on a topic that it follows."""
        self._followers[topic.name].catch_up()

    def beside(self, topic: layout.Topic, companion: layout.Topic) -> layout.Topic:
        """The companion's name follows the topic's, wherever that is remapped to."""
        suffix = companion.name.removeprefix(topic.name)
        return replace(companion, name=self.resolve_topic_name(topic.name) + suffix)

    def guarded(self, source: str, callback: Callable[..., None]) -> Callable[..., None]:
        """The callback, but what it raises is counted and logged, and the node lives on."""

        def run(message: Any = None) -> None:
            try:
                callback() if message is None else callback(message)
            except Exception as error:
                cause = str(error) if isinstance(error, InputError) else repr(error)
                self._complain(f"{source}: {cause}")

        return run

    def _complain(self, text: str) -> None:
        self.dropped += 1
        self._complaint, self._complained = text, time.monotonic()
        kind = "".join(filter(str.isalpha, text))
        self._logged = {
            k: t for k, t in self._logged.items() if t > self._complained - COMPLAINT_LIFE
        }
        if kind not in self._logged:
            self._logged[kind] = self._complained
            self.get_logger().warning(f"dropped {text}")

    def _keep_house(self) -> None:
        for follower in self._followers.values():
            follower.refresh()
        troubles = [each.trouble for each in self._inputs.values() if each.trouble]
        if troubles and not self._warned:
            self.get_logger().warning("; ".join(troubles))
        self._warned = bool(troubles)
        if not self._diagnostics.get_subscription_count():
            return
        trouble, figures = self.health()
        refusal = "" if self.map_refusal in trouble else self.map_refusal
        trouble = "; ".join(filter(None, [trouble, refusal, *troubles]))
        if self.complaining:
            trouble = trouble or f"dropped {self._complaint}"
        lost = sum(each.lost for each in self._inputs.values())
        figures.update(dropped=self.dropped, last_dropped=self._complaint, lost=lost)
        figures["nodes_found"] = self.nodes_found
        name = f"{self.get_namespace().rstrip('/')}/{self.get_name()}"
        status = DiagnosticStatus(name=name, hardware_id="dkoop_ros", message=trouble or "ok")
        status.level = DiagnosticStatus.WARN if trouble else DiagnosticStatus.OK
        status.values = [
            KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
            for key, value in figures.items()
        ]
        head = compose.header(self.now(), "")
        self._diagnostics.publish(DiagnosticArray(header=head, status=[status]))
