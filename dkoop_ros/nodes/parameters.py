"""A node's parameters: the settings by name, checked, described and declared."""

import array
from collections.abc import Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from dkoop_ros.errors import unknown_name
from dkoop_ros.files.profiles import OF_ROS, load_settings, node_parameters
from dkoop_ros.settings import RULES, Rule, Settings

Own = Mapping[str, tuple[Any, Rule]]  # a node's own parameters: default and rule by name

COMMON: Own = {
    "profile": ("default", Rule(str, "The settings to start from: default or paper")),
    "params_file": ("", Rule(str, "A YAML file of settings, laid over the profile")),
}


def declare(
    node: Node, kind: str, groups: Sequence[str], own: Own, changeable: Sequence[str] = ()
) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the values of the node's own parameters. Raises InputError.

    It declares the settings of its groups, and lets those of other nodes pass.
    """
    own, given = {**COMMON, **own}, {}
    # Only the overrides show a misspelt name. rclpy cannot declare them all: not an empty list.
    for name, parameter in node._parameter_overrides.items():
        if not name.startswith(OF_ROS):
            if name not in RULES and name not in own:
                raise unknown_name("parameter", name, [*RULES, *own])
            given[name] = plain(parameter.value)
    file = own["params_file"][1].check("params_file", given.get("params_file", ""))
    given = {**node_parameters(file, kind, node.get_name()), **given}
    values = {name: rule.check(name, given.pop(name, start)) for name, (start, rule) in own.items()}
    settings = load_settings(values["profile"], values["params_file"], given)

    used = {name: v for name, v in settings.flat().items() if name.split(".")[0] in groups}
    for name, value in {**used, **values}.items():
        rule = own[name][1] if name in own else RULES[name]
        descriptor = ParameterDescriptor(
            description=rule.text,
            additional_constraints=rule.allowed,
            read_only=name not in changeable,
            dynamic_typing=rule.kind is tuple,  # an empty list has no type
        )
        value = list(value) if rule.kind is tuple else value
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    return settings, values


def plain(value: Any) -> Any:
    return list(value) if isinstance(value, array.array) else value
