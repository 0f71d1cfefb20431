"""A trained detector, from Hugging Face's hub or a folder."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, unknown_name
from dkoop_ros.perception.camera.frames import Frame
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.camera.sizes import SizeCheck
from dkoop_ros.perception.camera.view import KNEES, PERSON_HEIGHT, PERSON_RADIUS, View
from dkoop_ros.process import cores

SLOWEST = 0.5  # seconds a picture, beyond which a walker is half a metre on before it is seen
SHORTEST_SIDE = 480  # pixels: a picture is not enlarged beyond this, for speed
SAME_BOX = 0.5  # intersection over union, from which the less sure of two boxes goes


class TrainedDetector:
    """Boxes from an object-detection model of `transformers`. It needs no background."""

    def __init__(self, name: str, classes: Sequence[str], confidence: float) -> None:
        labels = _load(name)[1].config.id2label
        known = {label.lower(): number for number, label in labels.items()}
        for each in classes:
            if each.lower() not in known:
                raise unknown_name(f"class of {name} in camera.classes:", each, known)
        self._name, self._classes = name, [known[each.lower()] for each in classes]
        self._person, self._confidence = known.get("person"), confidence
        self._sizes = SizeCheck()

    def boxes(self, picture: Array) -> tuple[Array, Array, Array]:
        """Centres and sizes, each (n, 2) in pixels, and which of them are people."""
        import torch

        (processor, model), options = _load(self._name), {}
        if usual := dict(processor.size).get("shortest_edge"):
            side = min(max(min(picture.shape[:2]), SHORTEST_SIDE), usual)
            options["size"] = {"shortest_edge": side, "longest_edge": 2 * side}
        inputs = processor(picture[..., ::-1].copy(), return_tensors="pt", **options)
        with torch.inference_mode():
            outputs = model(**inputs.to(model.device))
        (found,) = processor.post_process_object_detection(
            outputs, self._confidence, [picture.shape[:2]]
        )
        corners, scores, labels = (found[k].cpu().numpy() for k in ("boxes", "scores", "labels"))
        low, sizes = corners[:, :2] - 0.5, corners[:, 2:] - corners[:, :2]
        scores = scores * np.isin(labels, self._classes)
        kept = np.ravel(cv2.dnn.NMSBoxes(np.c_[low, sizes].tolist(), scores, 0, SAME_BOX)).astype(
            int
        )
        return (low + sizes / 2)[kept], sizes[kept], labels[kept] == self._person

    def see(self, frame: Frame) -> Sighting:
        centres, sizes, people = self.boxes(frame.picture)
        positions = frame.view.under_boxes(centres, sizes)
        self._sizes.add(_ratios(frame.view, positions[people], sizes[people]))
        if trouble := self._sizes.trouble:
            return Sighting(frame.stamp, trouble=trouble)
        views = frame.view, frame.view.raised(KNEES)
        return Sighting(frame.stamp, positions[~np.isnan(positions).any(axis=1)], views)


def too_slow(seconds: float) -> str:
    """The warning for a detector that takes this long, if one is due."""
    slow = seconds > SLOWEST
    return f"the detector takes {seconds:.1f} s a picture: too slow to drive on" if slow else ""


@cache
def _load(name: str) -> tuple[Any, Any]:
    """The model's image processor, and the model, on a GPU if there is one."""
    try:
        import torch
        import transformers
    except ImportError:
        raise InputError('camera.detector needs: pip install ".[detector]"') from None
    torch.set_num_threads(max(cores() // 2, 1))  # the rest are the other nodes'
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        processor = transformers.AutoImageProcessor.from_pretrained(name)
        model = transformers.AutoModelForObjectDetection.from_pretrained(name)
    except (OSError, ValueError, ImportError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"camera.detector: cannot load {name!r}: {cause}") from None
    return processor, model.to("cuda" if torch.cuda.is_available() else "cpu").eval()


def _ratios(view: View, positions: Array, sizes: Array) -> Array:
    """The boxes' widths and heights over those of people at these places; 0 beyond the horizon."""
    lean = np.abs(view.to_pixels(positions, PERSON_HEIGHT) - view.to_pixels(positions))
    width = 2 * PERSON_RADIUS * view.pixels_per_metre(positions)[1][:, None]
    return np.nan_to_num(sizes / np.hypot(lean, width))
