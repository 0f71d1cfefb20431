"""MPPI (Williams et al., 2017), by `pytorch-mppi`, in its variant that samples smooth inputs."""

import torch
from pytorch_mppi.mppi import KMPPI, RBFKernel
from torch import Tensor

from dkoop_ros.control.planner import PlanRequest, Solution
from dkoop_ros.control.unicycle import Twist
from dkoop_ros.geometry.octagons import normals
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.settings import Settings
from dkoop_ros.tools.studies.planners.common import Discs, holding

SAMPLES = 500  # rollouts for each command
SUPPORT, KERNEL = 5, 2.0  # points that a sampled input runs through, and steps that each blurs
NOISE = Twist(1.0, 1.2)  # deviations
TEMPERATURE = 0.3
# The critics' weights, against 1 for each metre from the reference at each step.
COLLISION, COLLISION_FADING = 60.0, 2.2  # for each m within the margin; its power of 1 + seconds
CONTACT = 0.25  # m that are added to any depth within it
MARGIN, HEED, HEED_UNTIL = 0.1, 0.3, 4  # m; and the share of the uncertainty up to this step
NEARNESS, NEARNESS_SCALE = 2.0, 0.3  # for each step at the margin, falling by e in these metres
TURNING = 0.05  # for each (rad/s)²
WALL = 300.0  # for each step on a wall, or past a fence


class Mppi:
    """The state is x, y, θ and v, from the robot's place. The inputs are v and ω."""

    def __init__(self, settings: Settings) -> None:
        self._settings, robot, control = settings, settings.robot, settings.control
        torch.set_num_threads(1)
        torch.manual_seed(settings.world.seed)
        self._ahead = torch.tensor(control.times[1:], dtype=torch.float32)
        self._solver = KMPPI(
            self._dynamics,
            lambda states, _: torch.zeros(len(states)),
            nx=4,
            noise_sigma=torch.diag(torch.tensor(NOISE) ** 2),
            num_samples=SAMPLES,
            horizon=control.horizon,
            terminal_state_cost=self._cost,  # it gets whole rollouts
            lambda_=TEMPERATURE,
            u_min=torch.tensor([-robot.max_reverse, -robot.max_turn_rate]),
            u_max=torch.tensor([robot.max_speed, robot.max_turn_rate]),
            U_init=torch.zeros(control.horizon, 2),
            num_support_pts=min(SUPPORT, control.horizon),
            kernel=RBFKernel(KERNEL),
        )

    @torch.inference_mode()
    def plan(self, request: PlanRequest) -> Solution:
        self._request, solver, state = request, self._solver, request.state
        control, support = self._settings.control, solver.Tk[0]
        later = (support + control.period / control.step).clamp(max=control.horizon - 1)
        solver.theta, _ = solver.do_kernel_interpolation(later, support, solver.theta)
        start = torch.tensor([0, 0, state.theta, state.v], dtype=torch.float32)
        v, omega = solver.command(start, shift_nominal_trajectory=False).tolist()
        return holding(Twist(v, omega), control.step, request, self._settings)

    def _dynamics(self, states: Tensor, inputs: Tensor) -> Tensor:
        step, (x, y, theta, v), (wanted, omega) = self._settings.control.step, states.T, inputs.T
        most = self._settings.robot.max_acceleration * step
        change, turn = (wanted - v).clamp(-most, most), omega * step
        travel, bearing = (v + change / 2) * step, theta + turn / 2
        x, y = x + travel * bearing.cos(), y + travel * bearing.sin()
        return torch.stack([x, y, theta + turn, v + change], dim=1)

    def _cost(self, states: Tensor, inputs: Tensor) -> Tensor:
        """Of (1, samples, H, ...) rollouts. Obstacles count until the goal is reached."""
        reference, positions = self._request.reference, states[0, ..., :2]
        astray = (positions - _tensor(reference.points)).norm(dim=-1)
        danger = self._people(positions.transpose(0, 1)).T + self._walls(positions)
        if reference.final:
            to_go = (positions - _tensor(reference.points[-1])).norm(dim=-1)
            danger[:, 1:] *= (to_go > self._settings.control.goal_tolerance).cumprod(dim=1)[:, :-1]
        return (astray + danger + TURNING * inputs[0, ..., 1] ** 2).sum(dim=1)

    def _people(self, positions: Tensor) -> Tensor:
        """For (H, samples, 2) places: (H, samples)."""
        people, settings = Discs.of(self._request), self._settings
        uncertainty = people.uncertainty.clip(max=people.uncertainty[: HEED_UNTIL + 1].max(axis=0))
        sweep = _tensor(people.centre[1] - people.centre[0]).norm(dim=-1) / 2
        padding = self._request.padding
        kept = _tensor(
            people.radius + settings.robot.body.radius + MARGIN + HEED * padding * uncertainty
        )
        gaps = torch.cdist(positions, _tensor(people.centre)) - (kept + sweep)[:, None]
        inside = (-gaps).clamp(min=0)
        near = torch.exp(-(gaps / NEARNESS_SCALE).clamp(0, 20))
        cost = COLLISION * (CONTACT * inside.sign() + inside) + NEARNESS * padding**0.5 * near
        return cost.sum(dim=-1) / (1 + self._ahead[:, None]) ** COLLISION_FADING

    def _walls(self, positions: Tensor) -> Tensor:
        """For (samples, H, 2) places: (samples, H)."""
        request, clearance = self._request, self._settings.clearance
        walls = request.obstacles.octagons(0, Kind.FENCE)
        facing = normals(walls.angle)
        offsets = (facing @ (walls.centre - self._request.state.position)[..., None])[..., 0]
        offsets += walls.reach + clearance
        gaps = _tensor(facing) @ positions.reshape(-1, 2).T - _tensor(offsets)[..., None]
        fenced = (gaps.amax(dim=1) < 0).any(dim=0).reshape(positions.shape[:2])
        distance = request.walls.distance(request.state.position + positions.numpy())
        return WALL * (fenced | (_tensor(distance) < clearance))


def _tensor(array: object) -> Tensor:
    return torch.as_tensor(array, dtype=torch.float32)
