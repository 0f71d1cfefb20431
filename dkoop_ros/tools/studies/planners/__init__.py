"""Other local planners, to compare the MPC with. They need the `peers` extra.

Each takes the MPC's place in the same controller, so all share its route, its detours and its lead
on a lagging base. They drive on the tracker's output with constant velocity.
"""

from dkoop_ros.control.mpc.mpc import Mpc
from dkoop_ros.control.planner import PlannerType


def planner_named(name: str) -> PlannerType:
    if name == "orca":
        from dkoop_ros.tools.studies.planners.orca import Orca

        return Orca
    if name == "mppi":
        from dkoop_ros.tools.studies.planners.mppi import Mppi

        return Mppi
    return Mpc
