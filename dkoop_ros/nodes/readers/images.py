"""Reading a camera's ROS messages, by their field names alone."""

import re
from typing import Any

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.perception.camera.lens import Lens

_COLOURS = {  # channels, and the conversion to blue, green and red
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    "mono": (1, cv2.COLOR_GRAY2BGR),
    # OpenCV names a Bayer pattern by its second row and column.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
    "uyvy": (2, cv2.COLOR_YUV2BGR_UYVY),
    "yuyv": (2, cv2.COLOR_YUV2BGR_YUY2),
}
_SYNONYMS = {
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "uyvy": "uyvy8",
    "yuv422": "uyvy8",
    "yuyv": "yuyv8",
    "yuv422_yuy2": "yuyv8",
}


def read_image(message: Any) -> Array:
    """A sensor_msgs/Image as (rows, columns, 3) of blue, green and red, in its 8 or 16 bits."""
    encoding = message.encoding.lower()
    parts = re.fullmatch(r"(.+?)(8|16)", _SYNONYMS.get(encoding, encoding))
    if not parts or parts[1] not in _COLOURS:
        known = "rgb, bgr, rgba, bgra, mono or Bayer in 8 or 16 bits, or YUV 4:2:2"
        raise InputError(f"unknown encoding {message.encoding!r}: it must be {known}")
    (channels, conversion), depth = _COLOURS[parts[1]], int(parts[2]) // 8
    height, width, step = message.height, message.width, message.step
    length = width * channels * depth
    if not height * width or step < length or len(message.data) < (height - 1) * step + length:
        shape = f"{width} x {height} {encoding} in rows of {step}"
        raise InputError(f"the image's data has length {len(message.data)}, too short for {shape}")
    kind = f"{'>' if message.is_bigendian else '<'}u{depth}"
    strides = step, channels * depth, depth
    pixels: Array = np.ndarray((height, width, channels), kind, message.data, strides=strides)
    pixels = np.ascontiguousarray(pixels, dtype=f"u{depth}")
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def read_compressed(message: Any) -> Array:
    """A sensor_msgs/CompressedImage, such as JPEG or PNG, in the same form."""
    data, flags = np.frombuffer(message.data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_COLOR
    picture = cv2.imdecode(data, flags | cv2.IMREAD_IGNORE_ORIENTATION) if data.size else None
    if picture is None or picture.dtype.kind != "u":
        raise InputError(f"unknown encoding, or damaged data, in a picture of {message.format!r}")
    return picture


def read_lens(info: Any, rectified: bool = False) -> Lens:
    """From a sensor_msgs/CameraInfo, for pictures cut to its region of interest and binned.

    K and D describe the raw pictures, and P and R the rectified ones.
    """
    roi, binning = info.roi, np.maximum([info.binning_x, info.binning_y], 1)
    width, height = (
        np.array([roi.width or info.width, roi.height or info.height]) // binning
    ).tolist()
    intrinsics = np.array(info.k, dtype=float).reshape(3, 3)
    if rectified and any(info.p):
        intrinsics = np.array(info.p, dtype=float).reshape(3, 4)[:, :3]
    intrinsics[:2, 2] -= roi.x_offset, roi.y_offset
    intrinsics[:2] /= binning[:, None]
    if not rectified:
        return Lens((width, height), intrinsics, info.distortion_model, np.array(info.d, float))
    if any(info.r):
        intrinsics = intrinsics @ np.reshape(info.r, (3, 3))
    return Lens((width, height), intrinsics, "", np.empty(0))


def read_boxes(message: Any) -> tuple[Array, Array]:
    """The centres and sizes, each (n, 2) in pixels, of a vision_msgs/Detection2DArray."""
    boxes = [detection.bbox for detection in message.detections]
    centres = np.reshape([(box.center.position.x, box.center.position.y) for box in boxes], (-1, 2))
    return centres, np.reshape([(box.size_x, box.size_y) for box in boxes], (-1, 2))
