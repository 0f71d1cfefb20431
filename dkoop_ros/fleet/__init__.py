"""The UAVs and the predictor, each a short list of the stages. They know nothing of ROS."""

from dkoop_ros.fleet.members import BasePredictor, BaseUav
from dkoop_ros.fleet.pixels import PixelPredictor, PixelUav
from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.fleet.uav import Uav

__all__ = ["PREDICTORS", "UAVS", "BasePredictor", "BaseUav", "Predictor", "Uav"]

# By learner.lifting:
UAVS: dict[str, type[BaseUav]] = {"motion": Uav, "pixels": PixelUav}
PREDICTORS: dict[str, type[BasePredictor]] = {"motion": Predictor, "pixels": PixelPredictor}
