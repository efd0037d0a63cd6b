"""`tune` asks a sensor's type for what it needs, so it fits any."""

import numpy as np
import pytest
from tuning_cases import by_name, document, record

from dkf_ros import SensorType, load_scenario, register_sensor_type, tune


@register_sensor_type
class Compass(SensorType):
    name, values = "tuning_compass", ("azimuth",)

    def predict(self, target, sensor, parameters):
        east, north, _ = target.position - sensor.position
        return [np.degrees(np.arctan2(east, north)) % 360]


@pytest.mark.parametrize(
    ("sensor", "errors", "scaled"),
    [
        ({"type": "range_difference", "R": 0.01, "parameters": {"reference": [9, 4]}}, [0.4], True),
        ({"type": "range_rate", "R": 0.25}, [-0.8], True),
        ({"type": "signal_strength", "R": 0.04, "parameters": {"power": -40}}, [0.5], True),
        ({"type": "bearing_elevation", "R": 1e-4, "heading": 0.4}, [0.03, -0.02], False),
        ({"type": "tuning_compass", "R": 0.25}, [1.5], False),
    ],
    ids=lambda each: each["type"] if isinstance(each, dict) else "",
)
def test_the_offset_and_the_noise_of_any_type_are_fitted(tmp_path, sensor, errors, scaled):
    known, sensor = {"type": "position", "R": 0.0025}, sensor | {"position": [-1, -14, 3]}
    recording, _ = record(tmp_path, document([known, sensor | {"offset": errors}]), 20)
    guessed = load_scenario(document([known, sensor | {"R": 10 * sensor["R"]}]))
    result = tune(guessed, recording, hold=["sensors[0]", "drift", "scale"])
    tuned = result["scenario"]["sensors"][1]
    assert np.ravel(tuned["offset"]) == pytest.approx(errors, rel=0.2)
    assert np.ravel(tuned["R"]) == pytest.approx([sensor["R"]] * len(errors), rel=0.5)
    assert any(name.startswith("sensors[1].scale") for name in by_name(result)) == scaled
