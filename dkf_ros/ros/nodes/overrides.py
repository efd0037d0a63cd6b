"""The parameters that a process was given, read before its nodes exist.

ROS hands a node the parameters under its name, but here the parameters say which nodes there are
and what they are called. So short-lived nodes stand in under each name that may have been used.
"""

import os
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from rclpy.node import Node

from dkf_ros.recordings.layout import absolute
from dkf_ros.ros.nodes.base import named
from dkf_ros.ros.parameter_files import matches, sections_in
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF, coerce


class Overrides:
    """A context manager. `name` and `namespace` are the process's, after any remapping."""

    def __init__(self, executable: str, default_name: str, arguments: Sequence[str]) -> None:
        self._executable = executable
        # A process leaves DDS with its last node, and joining again is slow.
        self._anchor = _bare_node(f"_starting_{os.getpid()}", use_global_arguments=False)
        self._names_read: list[str] = []
        self.given: dict[str, Any] = {}
        self.name, self.namespace = default_name, "/"
        # A remapping may be addressed to either name, as in `-r filter:__ns:=/fleet`.
        for name in dict.fromkeys([executable, default_name]):
            namespace, remapped = self._read(name, [])
            if remapped != name:
                self.name = remapped
            if namespace != "/":
                self.namespace = namespace
        self._sections = {
            file: sections_in(file) for flag, file in pairwise(arguments) if flag == "--params-file"
        }

    def __enter__(self) -> "Overrides":
        return self

    def __exit__(self, *_: object) -> None:
        self._anchor.destroy_node()

    def _read(self, name: str, arguments: list[str]) -> tuple[str, str]:
        """Take the parameters of such a node. Gives the namespace and the name that it got."""
        node = _bare_node(
            name, cli_args=arguments, automatically_declare_parameters_from_overrides=True
        )
        for key, parameter in node.get_parameters_by_prefix("").items():
            # Every node has use_sim_time, and false may only mean that nobody set it.
            if parameter.value is not None and (key != "use_sim_time" or parameter.value):
                self.given[key] = parameter.value
        namespace, name = node.get_namespace(), node.get_name()
        self._names_read.append(absolute(name, namespace))
        # At once, or the ROS graph would list the real node's topics under this one.
        node.destroy_node()
        return namespace, name

    def read_within(self, child: str, keys: Sequence[str] | None = None) -> None:
        """Also take the parameters of the node in this child namespace, or only these `keys`."""
        before, self.given = self.given, {}
        if self._sections:
            self._read(self.name, named(absolute(child, self.namespace), self.name))
        self.given = before | {k: v for k, v in self.given.items() if keys is None or k in keys}

    def children(self) -> list[str]:
        """The namespaces just below the process's that a parameter file names."""
        found = []
        for sections in self._sections.values():
            for section in sections:
                child = section.split("/")[-2]
                if child.isidentifier() and matches(
                    section, absolute(f"{child}/{self.name}", self.namespace)
                ):
                    found.append(child)
        return list(dict.fromkeys(found))

    def values(self) -> dict[str, Any]:
        """The executable's parameters, each given or else at its default."""
        values = {"use_sim_time": coerce("use_sim_time", self.given.get("use_sim_time", 0), False)}
        for name in PARAMETERS_OF[self._executable]:
            default = PARAMETERS[name].default
            values[name] = coerce(name, self.given.get(name, default), default)
        return values

    def complaints(self, nodes: Sequence[Node]) -> Iterator[str]:
        """What was given and has no effect on these nodes."""
        names = [absolute(n.get_name(), n.get_namespace()) for n in nodes]
        names += reversed(self._names_read)
        for file, sections in self._sections.items():
            if not any(matches(section, name) for section in sections for name in names):
                yield (
                    f"{file} is not used: it has parameters for {', '.join(sections[:3])}, and "
                    f"this node is {names[0]}. Use that name there, or /**"
                )
        # Other names are left alone, since a section for /** also serves other packages' nodes.
        known = ["use_sim_time", *PARAMETERS_OF[self._executable]]
        for key in self.given.keys() - PARAMETERS.keys() - {"use_sim_time"}:
            if close := get_close_matches(key, known, n=1, cutoff=0.75):
                yield f"there is no parameter {key}. Did you mean {close[0]}?"


def _bare_node(name: str, **options: Any) -> Node:
    return Node(name, start_parameter_services=False, enable_rosout=False, **options)
