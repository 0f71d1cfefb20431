"""A base that does not move as it is told: its wheels are held, or its odometry shows nothing."""

import math

import numpy as np

from dkoop_ros.control.unicycle import State, Twist

FIRM = Twist(0.25, 0.6)  # a command from which any base moves. A gentler one counts by its square.
PATIENCE = 1.2  # s of such commands
MOVED, MOVING = 0.04, Twist(0.1, 0.25)  # m and rad, or a twist, that show a response
# It then tries gently whether the base is free again, after waits of so many s, for so many s.
WAITS, TRY = (1, 2, 3, 4, 6, 8, 16, 32), 0.3
GENTLE = Twist(0.2, 0.5)


class StallCheck:
    """Driving and turning are judged apart: wheels against a kerb may still turn the robot."""

    def __init__(self) -> None:
        self._position, self._heading = np.zeros(2), 0.0  # where it last moved, and last turned
        self._pushed = np.zeros(2)  # signed seconds of firm commands since then
        self._since, self._tries = math.inf, 0  # when the stall began, or its last try ended

    @property
    def stalled(self) -> bool:
        return bool(np.abs(self._pushed).max() > PATIENCE)

    def observe(self, state: State) -> None:
        if math.dist(state.position, self._position) > MOVED or abs(state.v) > MOVING.v:
            self._position, self._pushed[0] = state.position, 0.0
        turned = abs(math.remainder(state.theta - self._heading, math.tau))
        if turned > MOVED or abs(state.omega) > MOVING.omega:
            self._heading, self._pushed[1] = state.theta, 0.0
        if not self.stalled:
            self._since, self._tries = math.inf, 0

    def note_command(self, twist: Twist, period: float) -> None:
        if not self.stalled:
            share = np.clip(np.divide(twist, FIRM), -1, 1)
            self._pushed += period * share * np.abs(share)

    def allows(self, now: float, twist: Twist) -> Twist | None:
        """While it is stalled: a little of this twist during a try, and else none."""
        self._since = min(self._since, now)
        wait = WAITS[self._tries] if self._tries < len(WAITS) else math.inf
        if now - self._since > wait + TRY:
            self._since, self._tries = now, self._tries + 1
        if now - self._since <= wait:
            return None
        share = 1 / max(abs(twist.v) / GENTLE.v, abs(twist.omega) / GENTLE.omega, 1)
        return Twist(share * twist.v, share * twist.omega)
