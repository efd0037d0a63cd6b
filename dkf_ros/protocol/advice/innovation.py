"""Whether a sensor's readings fit the estimate as well as its noise and the covariance promise."""

from collections import deque

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.config import NodeConfig, OwnSensor
from dkf_ros.protocol.sensor_health import SensorHealth, Tally

_LARGEST_RATIO, _SMALLEST_RATIO, _LOST_RATIO = 3.0, 0.04, 16.0
_LEAST_DEGREES_FOR_SMALL = 20
_CERTAINTY = 5.5  # Normal deviations: a sound sensor fails one look in fifty million
_SPIKE = 10.0**2
_LASTING_SHARE = 0.7
_WORST_DOUBTED_SHARE = 0.25
_LONGEST_SEARCH = 5 * SECOND
_LEAST_LOST_DEVIATION = 1.0  # Metres
_LOOKS = 10
TOO_LARGE = "its innovations are larger than R and the covariance allow"


def _chance_limit(degrees: int) -> float:
    """The ratio that chance does not reach, by Wilson and Hilferty's cube root of chi-square."""
    variance = 2 / (9 * degrees)
    return float((1 - variance + _CERTAINTY * variance**0.5) ** 3)


def _what_to_check(config: NodeConfig, sensor: OwnSensor) -> str:
    """A wrong velocity shows in the innovations of the other sensors."""
    text = f"its {'position' if sensor.model.is_placed else 'frame'}, offset and stamps"
    if any("vx" in each.model.components for each in config.sensors.values()):
        text += ", the frame of the node's velocities (twist_frame, for Odometry)"
    return text


class InnovationAdvisor:
    """It remembers the last ten looks that had readings, so a slow sensor is judged on as many."""

    def __init__(self, config: NodeConfig, sensor: OwnSensor) -> None:
        self._sensor, self.what_to_check = sensor, _what_to_check(config, sensor)
        self._tallies: deque[Tally] = deque(maxlen=_LOOKS)
        self._searches = 0  # Looks in a row that had readings, and could not place the target
        self._searching_since: int | None = None

    def add(self, health: SensorHealth, deviation: float | None) -> None:
        """`deviation` is that of the node's position, where there is one target."""
        tally = health.tally
        if not (tally.judged or tally.held):
            return
        if self._cannot_place(health, deviation):
            self._searches += 1
            return
        self._searches, self._searching_since = 0, None
        if tally.judged:
            self._tallies.append(tally)

    def _cannot_place(self, health: SensorHealth, deviation: float | None) -> bool:
        # In a scan, a detection with no innovation starts a new track.
        all_held = not health.tally.judged and self._sensor.scanning is None
        if deviation is None or not self._sensor.model.reads_distance:
            return all_held
        distance = health.repeats.first_value
        if all_held:
            return deviation > distance / 10
        return deviation > max(distance / 2, _LEAST_LOST_DEVIATION)

    def _total(self, name: str, looks: int = _LOOKS) -> float:
        return float(sum(getattr(each, name) for each in list(self._tallies)[-looks:]))

    def ratio(self, latest: Tally) -> float | None:
        """The recent squared innovation for each value: about 1 if the models are right."""
        degrees = self._total("degrees", 3) + latest.degrees
        return (self._total("squared", 3) + latest.squared) / degrees if degrees else None

    def seem_large(self, latest: Tally) -> bool:
        """Just now. That is worth showing, though too little to tell the cause by."""
        degrees = int(self._total("degrees", 1)) + latest.degrees
        if not degrees:
            return False
        ratio = (self._total("capped", 1) + latest.capped) / degrees
        return ratio > max(_LARGEST_RATIO, _chance_limit(degrees))

    def are_large(self, *, last: bool = False) -> bool:
        """In three of the last five looks. A gate deals with a few wild readings by itself."""
        name = "capped" if self._sensor.gate else "squared"
        recent = list(self._tallies)[-5:]
        large = sum(getattr(each, name) > _LARGEST_RATIO * each.degrees for each in recent)
        if not large or large < (min(3, len(recent)) if last else 3):
            return False
        degrees = int(self._total("degrees"))
        return self._total(name) / degrees > _chance_limit(degrees)

    def problem(self, now: int, *, last: bool) -> tuple[str, str] | None:
        """The kind and the text. `last`: no look will follow, so judge on what there is."""
        if self._searches:
            return self._search(now)
        if self.are_large(last=last):
            return self._large()
        return self._spike(last=last) or self._small()

    def _search(self, now: int) -> tuple[str, str] | None:
        if self._searching_since is None:
            self._searching_since = now
        if self._searches < 3 or (lasted := now - self._searching_since) < _LONGEST_SEARCH:
            return None
        return "searching", (
            f"the node is lost: for {lasted / 1e9:.0f} s the readings that reach it have not fixed "
            "the target's place. It needs ranges from three anchors that are not in a line (four "
            "in 3D): check the other anchors and the links to them, or give a narrower prior"
        )

    def _large(self) -> tuple[str, str]:
        squared, degrees = self._total("squared", 5), self._total("degrees", 5)
        text = f"{TOO_LARGE} (a ratio of {squared / degrees:.3g}, where 1 is right)"
        if (doubted := self._total("doubted", 5) / self._total("judged", 5)) > _WORST_DOUBTED_SHARE:
            text += f", and its gate weighs down or refuses {doubted:.0%} of its readings"
        check = self.what_to_check
        lasting = self._total("lasting", 5) > _LASTING_SHARE * squared
        if lasting and squared > _LOST_RATIO * degrees:
            return "lost", (
                f"{text}. They stay on one side, so the estimate is lost or a sensor is wrong. "
                f"Check {check}, and the prior. If those are right, run dkf tune on a recording"
            )
        outliers = "" if self._sensor.gate else " If some readings are wild, give it a gate."
        return "large", (
            f"{text}. Check {check}.{outliers} To fit the noises, run dkf tune on a recording"
        )

    def _spike(self, *, last: bool) -> tuple[str, str] | None:
        """Only once it is three looks old, since it may be the start of a lasting misfit."""
        tallies = list(self._tallies)
        peak = max((each.peak for each in (tallies if last else tallies[:-3])), default=0)
        if self._sensor.gate or peak < _SPIKE:
            return None
        return "spike", (
            f"a reading {peak**0.5:.3g} deviations from the estimate was used in full. If it was "
            "wild, give the sensor a gate, such as 0.999. If it was its first, widen the prior"
        )

    def _small(self) -> tuple[str, str] | None:
        degrees = self._total("degrees")
        if len(self._tallies) < _LOOKS or degrees < _LEAST_DEGREES_FOR_SMALL:
            return None
        if (ratio := self._total("squared") / degrees) >= _SMALLEST_RATIO:
            return None
        return "small", (
            f"its innovations are far smaller than R and the covariance expect (a ratio of "
            f"{ratio:.2g}, where 1 is right). Its noise or the motion's is set too high, or its "
            "values are smoothed or stuck. To fit the noises, run dkf tune on a recording"
        )
