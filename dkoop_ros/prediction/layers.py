"""Flows that were learned apart, and in frames of their own, as one map of dynamics."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.prediction.flow import NO_ARROWS, Arrows, Flow, Law


@dataclass(frozen=True)
class Layer:
    """The questions are moved, and never the flow, so a localizer's corrections blur nothing."""

    flow: Flow
    to_flow: Transform = IDENTITY  # from the frame of the tracks

    def law(self, positions: Array, headings: Array) -> Law:
        if (transform := self.to_flow) is IDENTITY:
            return self.flow.law(positions, headings)
        law = self.flow.law(as_complex(transform.apply(as_xy(positions))), headings + transform.yaw)
        return law._replace(heading=law.heading - transform.yaw)


class Layers:
    """At each node the best known layer counts alone, so nobody whom two have seen counts twice."""

    def __init__(self, *layers: Layer) -> None:
        self._layers = [layer for layer in layers if layer.flow]

    def __bool__(self) -> bool:
        return bool(self._layers)

    def law(self, positions: Array, headings: Array) -> Law:
        """As `Flow.law`. There must be a layer."""
        best, *others = (layer.law(positions, headings) for layer in self._layers)
        for law in others:
            best = Law._make(np.where(law.familiarity > best.familiarity, law, best))
        return best

    def arrows(self) -> Arrows:
        """Those of every layer, in the frame of the tracks. The busiest come last."""
        parts = [layer.flow.arrows().moved(layer.to_flow.inverse) for layer in self._layers]
        arrows = Arrows.joined([NO_ARROWS, *parts])
        return arrows[arrows.samples.argsort()]
