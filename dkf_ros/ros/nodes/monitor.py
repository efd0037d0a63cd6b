"""The node by which a `dkf run` with no feeder hears of a truth that others publish."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.steps import step_of
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.processes.uplink import Fed, News, Started
from dkf_ros.scenario.spec import Scenario

_DEPTH = 1000


class Monitor(ScenarioNode):
    """It does not listen to the measurements, which would add to the radio's load."""

    executable = "monitor"

    def __init__(self, scenario: Scenario, tell: Callable[[News], None]) -> None:
        super().__init__("monitor", scenario, "", {})
        self.tell = tell
        self.subscribe(layout.truth(scenario), self._on_truth, reliable(_DEPTH))
        self._halves: dict[int, tuple[Tracks | None, Tracks | None]] = {}  # By step
        if scenario.team:
            self.subscribe(layout.TRUE_ROBOTS, self._on_robots, reliable(_DEPTH))
        self.subscribe(layout.START, self._on_start, reliable(_DEPTH))

    def _on_start(self, header: Any) -> None:
        self.tell(Started(step_of(stamp_ns(header.stamp), self.scenario.period_ns)))

    def _on_truth(self, message: Any) -> None:
        targets = tracks_in(message, self.scenario.model.size, true=True)
        self._tell_truth(message.step, targets, None)

    def _on_robots(self, message: Any) -> None:
        self._tell_truth(message.step, None, tracks_in(message, len(POSE_NAMES), true=True))

    def _tell_truth(self, step: int, targets: Tracks | None, robots: Tracks | None) -> None:
        """A team's comes in two messages. The second tells it again, whole."""
        if self.scenario.team:
            earlier_targets, earlier_robots = self._halves.get(step, (None, None))
            targets, robots = targets or earlier_targets, robots or earlier_robots
            self._halves = {step: (targets, robots)}
            nobody = Tracks.true((), np.zeros((0, self.scenario.model.size)))
            targets = replace(targets or nobody, robots=robots)
        self.tell(Fed(step, [], targets))
