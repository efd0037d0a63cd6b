"""The readings as the kernel's rows, into which each trial vector's calibration is written."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.estimators.layout import DRIFT, Layout, Variable
from dkf_ros.estimators.packing import HEADER, row_of
from dkf_ros.estimators.record import Record
from dkf_ros.kernel import rows
from dkf_ros.kernel.filtering import RowFilter
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.weighing import gate_bound
from dkf_ros.tuning.fit.calibrations import Calibration
from dkf_ros.tuning.fit.decisions import Decisions, Scored

_NO_STATES = Layout(0)
_NEVER = -1.0  # A gate that no reading passes


class _Part(NamedTuple):
    """Of one segment."""

    start: Belief
    rows: slice
    trace: slice
    end: float  # Nanoseconds after its start


class _Cells(NamedTuple):
    """Where the uncalibrated numbers of one kind stand in the rows."""

    places: Array
    raw: Array
    slots: Array  # Which column of a table of calibrations holds for each


class KernelRows:
    """Of some sources: those that `calibrations` has. They must not change which of them drift.

    Attributes:
        rows: For each row of a trace, which of all the records it is.
        steps: For each row of a history, its stretch and its step.
    """

    def __init__(
        self, decisions: Decisions, model: MotionModel, calibrations: Mapping[int, Calibration]
    ) -> None:
        drifts = {
            source: Drift(each.drift[0], each.drift_time[0])
            for source, each in sorted(calibrations.items())
            if each.drift.any()
        }
        variables = (Variable(source, drift, 0) for source, drift in drifts.items())
        self._layout, self.sources = Layout(model.size, variables), list(calibrations)
        self._parts: list[_Part] = []
        self.steps: list[tuple[int, int]] = []
        pieces: list[bytes] = []
        placed: list[tuple[int, Scored]] = []
        at, times = 0, []
        for segment in decisions.segments:
            first, before, end = at, len(placed), 0
            for step, own in segment.steps.items():
                for taken in (each for each in own if each.record.source in calibrations):
                    pieces.append(_plain_row(taken, decisions))
                    times.append(taken.record.stamp - segment.after * model.period_ns)
                    placed.append((at, taken))
                    at += len(pieces[-1]) // 8
                end = (step - segment.after) * model.period_ns
                if step not in decisions.decided[segment.stretch]:
                    pieces.append(HEADER.pack(rows.VALUES, rows.END_OF_STEP, 0, end, 0, 0, 0, 0))
                    self.steps.append((segment.stretch, step))
                    at += rows.VALUES
            self._parts.append(
                _Part(segment.start, slice(first, at), slice(before, len(placed)), end)
            )
        self._rows = np.frombuffer(b"".join(pieces)).copy()
        self._fill_headers(placed, times, calibrations)
        self.rows = np.array([taken.row for _, taken in placed], int)
        self._values, self._noises = _cells(placed, calibrations)
        # What stays in the cells is what no calibration changes: an origin, or a tangent's part.
        for cells in (self._values, self._noises):
            self._rows[cells.places] -= cells.raw

    def _fill_headers(
        self,
        placed: list[tuple[int, Scored]],
        times: list[int],
        calibrations: Mapping[int, Calibration],
    ) -> None:
        starts = np.array([at for at, _ in placed], int)
        sources = np.array([each.record.source for _, each in placed], int)
        self._rows[starts + rows.TIME] = times
        for source, calibration in calibrations.items():
            own, gate = starts[sources == source], calibration.gate
            size, drift = calibration.entry.sensor.size, self._layout.columns.get((DRIFT, source))
            self._rows[own + rows.BOUND] = gate_bound(gate, size) if gate else np.inf
            self._rows[own + rows.DRIFT] = drift.start if drift else 0
        self._rows[[at + rows.BOUND for at, each in placed if each.is_outvoted]] = _NEVER

    def traces(
        self, calibrations: Mapping[int, Calibration], kernels: Mapping[int, RowFilter]
    ) -> Iterator[tuple[int, Array]]:
        """For each vector that has a kernel: its index, and its trace. Raises LinAlgError."""
        own, chosen = [calibrations[source] for source in self.sources], list(kernels)
        offsets = np.hstack([each.offset[chosen] for each in own])
        scales = np.hstack([each.scale[chosen] for each in own])
        noises = np.hstack([each.noise[chosen].reshape(len(chosen), -1) for each in own])
        hidden = np.repeat(self._layout.hidden[None], len(chosen), axis=0)
        for (_, source), columns in self._layout.columns.items():
            each, states = calibrations[source], np.subtract(columns, self._layout.model_size)
            hidden[:, states, rows.VARIANCE] = each.drift[chosen] ** 2
            hidden[:, states, rows.DECAY] = 1 / each.drift_time[chosen, None]
        values, noise, packed = self._values, self._noises, self._rows.copy()
        trace = kernels[chosen[0]].empty_trace(packed)
        shifts, curvatures = packed[values.places], packed[noise.places]
        for index, (vector, kernel) in enumerate(kernels.items()):
            read = (values.raw - offsets[index].take(values.slots)) / scales[index].take(
                values.slots
            )
            packed[values.places] = read + shifts
            packed[noise.places] = noise.raw * noises[index].take(noise.slots) + curvatures
            self._run(kernel, packed, hidden[index], trace)
            yield vector, trace

    def _run(self, kernel: RowFilter, packed: Array, hidden: Array, trace: Array) -> None:
        n, size = self._layout.model_size, self._layout.size
        unread = np.diag(np.append(np.zeros(n), hidden[:, rows.VARIANCE]))
        for part in self._parts:
            mean, covariance = np.zeros((size, 1)), unread.copy()
            mean[:n], covariance[:n, :n] = part.start
            kernel.run(mean, covariance, hidden, packed[part.rows], trace[part.trace], 0, part.end)


def _plain_row(taken: Scored, decisions: Decisions) -> bytes:
    """With no hidden states. Its time and gate are yet to be set."""
    record, tangent = taken.record, decisions.tangents.get(taken.row)
    return record.row or row_of(Record(0, 0, tangent or record.observation), _NO_STATES, 0)


def _cells(
    placed: list[tuple[int, Scored]], calibrations: Mapping[int, Calibration]
) -> tuple[_Cells, _Cells]:
    """Of the values, and of R."""
    by_source: dict[int, list[tuple[int, Record]]] = {source: [] for source in calibrations}
    for at, taken in placed:
        by_source[taken.record.source].append((at, taken.record))
    entries = [each.entry for each in calibrations.values()]
    value_slots = accumulate((entry.sensor.size for entry in entries), initial=0)
    noise_slots = accumulate((2 * entry.sensor.size**2 for entry in entries), initial=0)
    values, noises = [], []
    for entry, own, value_slot, noise_slot in zip(
        entries, by_source.values(), value_slots, noise_slots, strict=False
    ):
        m = entry.sensor.size
        starts = np.array([at + rows.VALUES for at, _ in own], int)[:, None]
        brought = np.array([entry.brings_covariance(record) for _, record in own], int)[:, None]
        value, cell = np.arange(m), np.arange(m * m)
        slots = np.tile(value_slot + value, len(own))
        read = [record.observation.values for _, record in own]
        if entry.origins:
            read = [record.observation.values - entry.origin(record) for _, record in own]
        values.append((starts + value, read, slots))
        slots = noise_slot + brought * m * m + cell
        noises.append((starts + m + cell, [record.observation.R for _, record in own], slots))
    return _joined(values), _joined(noises)


def _joined(parts: list[Any]) -> _Cells:
    return _Cells(*(np.concatenate(each, axis=None) for each in zip(*parts, strict=True)))
