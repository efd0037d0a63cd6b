"""The node by which a `dkf run` with no feeder hears of a truth that others publish."""

from collections.abc import Callable
from typing import Any

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.steps import step_of
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import truth_in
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
        self.subscribe(layout.START, self._on_start, reliable(_DEPTH))

    def _on_start(self, header: Any) -> None:
        self.tell(Started(step_of(stamp_ns(header.stamp), self.scenario.period_ns)))

    def _on_truth(self, truth: Any) -> None:
        self.tell(Fed(truth.step, [], truth_in(truth, self.scenario)))
