"""The few elements of SDFormat from which the world is made, as text."""

from collections.abc import Sequence
from xml.sax.saxutils import escape

import numpy as np

Colour = tuple[float, float, float]

# Two shapes collide if their masks share a bit. Only the chassis meets obstacles.
GROUND, SOLID = 1, 2
EVERYONE, LIDAR_ONLY = 3, 1  # who sees a visual. A UAV's camera looks for the second bit.


def tag(kind: str, *children: str, **values: object) -> str:
    """`name` and `type` are attributes, and any other value is a child."""
    attributes = "".join(f' {key}="{values.pop(key)}"' for key in ("name", "type") if key in values)
    return f"<{kind}{attributes}>{leaves(**values)}{''.join(children)}</{kind}>\n"


def leaves(**values: object) -> str:
    return "".join(f"<{key}>{escape(_text(value))}</{key}>" for key, value in values.items())


def plugin(system: str, *children: str, **values: object) -> str:
    """One of Gazebo's own systems, by its class."""
    words = "".join(f"-{c.lower()}" if c.isupper() else c for c in system)
    names = f'filename="gz-sim{words}-system" name="gz::sim::systems::{system}"'
    return tag("plugin", *children, **values).replace("<plugin>", f"<plugin {names}>", 1)


def gui_plugin(file: str, name: str, content: str, **card: str | float) -> str:
    """A part of Gazebo's window, on a card with these properties and no title bar."""
    kinds = {str: "string", float: "double", bool: "bool"}
    properties = "".join(
        f'<property key="{key}" type="{kinds[type(value)]}">{_text(value)}</property>'
        for key, value in {**card, "showTitleBar": False}.items()
    )
    return (
        f'<plugin filename="{file}" name="{name}"><gz-gui>{properties}</gz-gui>{content}</plugin>'
    )


def pose(x: float, y: float, z: float, pitch: float = 0.0, yaw: float = 0.0) -> list[float]:
    return [x, y, z, 0, pitch, yaw]


def box(*size: float) -> str:
    return tag("geometry", tag("box", size=size))


def cylinder(radius: float, length: float) -> str:
    return tag("geometry", tag("cylinder", radius=radius, length=length))


def sphere(radius: float) -> str:
    return tag("geometry", tag("sphere", radius=radius))


def visual(name: str, shape: str, at: Sequence[float], colour: Colour, hidden: bool = False) -> str:
    """One that is `hidden` shows to no UAV."""
    material = tag("material", ambient=(*colour, 1), diffuse=(*colour, 1))
    flags = LIDAR_ONLY if hidden else EVERYONE
    return tag("visual", shape, material, name=name, pose=at, visibility_flags=flags)


def collision(name: str, shape: str, at: Sequence[float], mask: int, friction: float = 1.0) -> str:
    grip = tag("friction", tag("ode", mu=friction, mu2=friction))
    surface = tag("surface", grip, tag("contact", collide_bitmask=mask))
    return tag("collision", shape, surface, name=name, pose=at)


def noise(deviation: float) -> str:
    return f"<noise>{leaves(type='gaussian', stddev=deviation)}</noise>"


def inertial(mass: float, radius: float) -> str:
    """That of a ball."""
    moment = 0.4 * mass * radius**2
    return tag("inertial", tag("inertia", ixx=moment, iyy=moment, izz=moment), mass=mass)


def joint(name: str, kind: str, parent: str, child: str, axis: Sequence[float]) -> str:
    return tag("joint", tag("axis", xyz=axis), name=name, type=kind, parent=parent, child=child)


def _text(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
