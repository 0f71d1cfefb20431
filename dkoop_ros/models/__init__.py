"""The liftings: what the operator acts on, and how its powers become a forecast."""

from dkoop_ros.models.lifting import Lifting
from dkoop_ros.models.motion import Motion
from dkoop_ros.models.pixels import Pixels

LIFTINGS: dict[str, type[Lifting]] = {"motion": Motion, "pixels": Pixels}  # by learner.lifting
