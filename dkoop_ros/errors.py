"""The errors and warnings that users see as one line, with no traceback."""

import difflib
import sys
from collections.abc import Iterable

_EXTRA = 'its peers: install the `{0}` extra, as in: pip install ".[{0}]"'
INSTALL = {  # what to do about each optional module, when it is missing
    "rclpy": "ROS 2: source your installation, or in a virtual environment install the `ros` "
    'extra, as in: pip install ".[ros]". `dkoop simulate` needs neither',
    "rosbags": "rosbags: pip install rosbags",
    "cv2": 'OpenCV: install the `vision` extra, as in: pip install ".[vision]", or python3-opencv',
    "vision_msgs": "the ROS package vision_msgs for boxes: install it, or send places instead",
    "nav2_msgs": "the ROS package nav2_msgs to serve actions: install it, or leave `actions` empty",
    **dict.fromkeys(("pykoop", "pydmd", "psutil"), _EXTRA.format("bench")),
    "mujoco": "MuJoCo: pip install mujoco==3.3.7",
    "pyrvo": 'pyrvo: pip install pyrvo, or with MPPI too: pip install ".[peers]"',
    **dict.fromkeys(("torch", "pytorch_mppi"), _EXTRA.format("peers")),
}


class InputError(ValueError):
    """A bad file, setting or message. Its text is one line that names the cause."""


class RunError(RuntimeError):
    """A run that could not go on, though its input was sound."""


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    nearest = difflib.get_close_matches(str(name), list(known), n=1, cutoff=0.0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}{hint}")
