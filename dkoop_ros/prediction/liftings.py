"""The liftings: what the operator acts on, and how its powers become a forecast."""

from dkoop_ros.prediction.lifting import Lifting
from dkoop_ros.prediction.motion import Motion
from dkoop_ros.prediction.pixels.lifting import Pixels

LIFTINGS: dict[str, type[Lifting]] = {"motion": Motion, "pixels": Pixels}  # by learner.lifting
