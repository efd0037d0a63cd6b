"""CSV recordings and truth, as people and spreadsheets save them."""

import random
from contextlib import suppress
from math import nan

import numpy as np
import pytest
from builders import scenario
from files.samples import SECOND, lone, plain, read
from numpy.testing import assert_array_equal
from truths import true_samples

from dkf_ros.errors import InputError
from dkf_ros.recordings.drafting.draft import draft_scenario
from dkf_ros.recordings.reader import open_recording
from dkf_ros.recordings.true_tracks import TrueState, TrueTracks
from dkf_ros.recordings.truth import read_truth

RING = scenario()
CLEAN = "time,sensor,x,y,vx,vy\n0.1,0,1.5,,,\n0.2,2,,-2.25,,\n0.3,1,,,1234.5,4\n"
EXPECTED = [(0, 0.1, [1.5]), (1, 0.2, [-2.25]), (2, 0.3, [1234.5, 4])]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def each_row(change, text=CLEAN):
    return "".join(",".join(change(row.split(","))) + "\n" for row in text.splitlines())


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page": ("Meßreihe 3°\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": each_row(lambda row: [cell or "-" for cell in row]).replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + GERMAN,
    "quoted decimal commas": each_row(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    "thousands": GERMAN.replace("1234,5", "1.234,5"),
    "spaced thousands": GERMAN.replace("1234,5", "1\u202f234,5"),
    "capitals": CLEAN.upper(),
    "units": CLEAN.replace("time", "Time (s)").replace(",x", ",x [m]"),
    "units row": CLEAN.replace("vy\n", "vy\n[s],id,m,m,m/s,\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "column order": each_row(lambda row: row[::-1]),
    "padding": each_row(lambda row: [f" {cell}\u00a0" for cell in row]),
    "notes": each_row(lambda row: ["", *row, '"a note, on\ntwo lines"'], CLEAN).replace(
        '"a note, on\ntwo lines"', "note", 1
    ),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,\n"),
    "title": 'Run 3: time and sensor data, "raw\n,,,\n' + CLEAN,
    "comments": "# " + CLEAN.replace("\n", '\n# a "remark\n'),
    "two files joined": CLEAN.replace("0.3", "\ufefftime,sensor,x,y,vx,vy\n0.3"),
    "short rows": CLEAN.replace(",,,\n", "\n").replace(",,\n", "\n"),
    "minus sign": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("0.1", "1E-01").replace("1.5", "+15e-1"),
    "sensor spellings": CLEAN.replace(",0,", ",0.0,")
    .replace(",2,", ",Sensor_2,")
    .replace(",1,", ",1/velocity,"),
    "rows out of order": "\n".join(CLEAN.splitlines()[i] for i in (0, 3, 1, 2)),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(saved, caplog, name):
    assert plain(read(saved(SAVED[name]), RING)) == EXPECTED
    assert not caplog.records


@pytest.mark.parametrize("row", ["-,-,-,-,-,-", ",mean,1.5,,,", "NaN,total,,,,"])
def test_a_row_with_no_time_is_left_out_whatever_its_sensor_says(saved, caplog, row):
    assert plain(read(saved(CLEAN.replace("vy\n", f"vy\n{row}\n")), RING)) == EXPECTED
    assert "rows with no time are left out: 1, from row 2" in caplog.text


BAD = {
    "is empty": "",
    "has no header": "0.1,0,1.5\n",
    "holds no measurement": "time,sensor,x\n",
    "row 1: the header has no column time": CLEAN.replace("time", "t"),
    "row 1: the header has two columns x": CLEAN.replace(",y", ",X"),
    "row 1: time is in 'ticks'": CLEAN.replace("time", "time (ticks)"),
    "row 2: x is in 'ft'": CLEAN.replace("vy\n", "vy\ns,,ft\n"),
    "row 2: sensor_0/position needs a column x": CLEAN.replace(",x", ",east"),
    "row 2: x is '1.5 m'; write a plain number": CLEAN.replace("1.5", "1.5 m"),
    "row 2: x is '1_5'": CLEAN.replace("1.5", "1_5"),
    "row 2: time is '12:00:01'; write seconds": CLEAN.replace("0.1", "12:00:01"),
    "row 2: time .* no evident unit. Give times in seconds": CLEAN.replace("0.1", "17000000001"),
    "row 3: time '0.2' .* unlike '1700000000123'": CLEAN.replace("0.1", "1700000000123"),
    r"row 3: sensor '9' is not in .*\(0, 1, 2, 3\)": CLEAN.replace(",2,", ",9,"),
    "row 2: has 5 cells.*semicolons": "time,sensor,x\n0,1,0,1,5\n",
    "row 4: vx is '1.234', but row 2 has '0,1'": GERMAN.replace("1234,5", "1.234"),
    "row 4: vx is '1,234', but row 2 has '0.1'": CLEAN.replace("1234.5", '"1,234"'),
    "row 2: a quotation mark is not closed": CLEAN.replace("1.5", '"1.5'),
    "row 2: a quotation mark is not closed; close": 'time,sensor,x,note\n1,0,1,"a\n2,0,1,b\n',
    "row 1: is longer than the limit": "x" * 200_000,
    "is a spreadsheet": b"PK\x03\x04....",
}


@pytest.mark.parametrize("problem", BAD)
def test_a_bad_file_is_named_with_its_row(saved, problem):
    with pytest.raises(InputError, match=f"data.csv: {problem}"):
        open_recording(saved(BAD[problem]), RING)


def test_times_are_exact_to_the_nanosecond(saved):
    times = "1700000000.100000001", "1.7000000003e9", "-0.000000001", "1e-999999999999"
    path = saved("time,sensor,x\n" + "".join(f"{time},0,1\n" for time in times))
    with open_recording(path, RING) as recording:
        stamps = [item.stamp for item in recording.inputs()]
        assert stamps == [-1, 0, 1700000000_100000001, 1700000000_300000000]
        assert (recording.first_stamp, recording.last_stamp) == (stamps[0], stamps[-1])
        assert recording.start_step is None
        assert not recording.truth().names


@pytest.mark.parametrize("cell", ["", "nan", "NaN", "inf", "#N/A", "1e999"])
def test_a_missing_value_is_a_refusal_that_names_its_row(saved, cell):
    refusal, *rest = read(saved(CLEAN.replace("1.5", cell)), RING)
    assert (refusal.sensor, refusal.cause, refusal.detail[:6]) == (0, "not_finite", "row 2:")
    assert plain(rest) == EXPECTED[1:]


@pytest.mark.parametrize("rows", [",0,1\n,0,2\n", "0.4,3,1\n0.5,3,1\n", "0.4,sens", "0."])
def test_rows_that_nothing_can_use_are_left_out_with_one_warning(saved, caplog, rows):
    assert plain(read(saved(CLEAN + rows), RING)) == EXPECTED
    assert ["row 5" in message for message in caplog.messages] == [True]


def test_a_row_goes_to_those_of_a_nodes_sensors_that_it_has_values_for(saved):
    both = lone({"type": "position", "R": 1}, {"type": "velocity", "R": 1})
    path = saved("time,sensor,x,y,vx,vy\n1,0,1,2,3,4\n2,0,,,3,4\n3,0,1,2,nan,nan\n4,0,,,3,\n")
    assert plain(read(path, both)) == [
        *((0, 1, [1, 2]), (1, 1, [3, 4]), (1, 2, [3, 4]), (0, 3, [1, 2]), (1, 4, "not_finite"))
    ]
    twins = lone({"type": "position", "R": 1}, {"type": "position", "R": 1})
    with pytest.raises(InputError, match=r"row 2: .* write 0/position or 0/position_2"):
        read(path, twins)


def test_a_moving_sensor_takes_its_pose_from_the_row(saved):
    moving = lone({"type": "range_bearing", "R": 1})
    text = "time,sensor,bearing,range,sensor_x,sensor_y,Sensor Heading\n1,0,0.5,2,3,4,1.5\n"
    (reading,) = read(saved(text), moving)
    assert [*reading.values, *reading.pose.position, reading.pose.heading] == [2, 0.5, 3, 4, 0, 1.5]
    with pytest.raises(InputError, match=r"needs a column sensor_heading.*fixed position"):
        read(saved(text.replace("Heading", "yaw")), moving)


def test_no_mangled_file_gives_a_traceback(saved):
    generator, survived = random.Random(0), 0
    pieces = [*',;"\n\r\t\0 .-e#/_', "9" * 400, "nan", "\ufeff", "٣", "time", "(", "é", "1e-400"]
    for _ in range(500):
        text = list(generator.choice([CLEAN, GERMAN]))
        for _ in range(generator.randint(1, 3)):
            index = generator.randrange(len(text))
            text[index : index + generator.randint(0, 2)] = [generator.choice(pieces)]
        for reader in (read, true_samples):
            with suppress(InputError):
                survived += bool(list(reader(saved("".join(text)), RING)))
    assert survived > 50


def test_truth_is_sorted_and_what_it_lacks_is_nan(saved):
    path = saved("Mocap\r\nY;Time;VX;x\r\n2,5;1;;1\r\n4;-0,5;7;3\r\n".encode("utf-16"))
    stamps, states = zip(*true_samples(path, RING), strict=True)
    assert stamps == (-SECOND // 2, SECOND)
    assert_array_equal(states, [[3, 4, 7, nan], [1, 2.5, nan, nan]])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("time,x\n1,2\n", "no column y"),
        ("time,x,y\n", "no true states"),
        (CLEAN, "column sensor"),
        ("time,x,y\n1,2,\n", "column y has no numbers"),
        ("time,target,x,y\n1,a,2,3\n1,b,8,3\n", "row 3: has several targets"),
    ],
)
def test_bad_truth_is_refused_before_anything_is_read_from_it(saved, text, problem):
    with pytest.raises(InputError, match=problem):
        read_truth(saved(text), RING)


def test_the_truth_is_interpolated_within_its_span_only():
    samples = [(10, 0), (20, 1), (20, 1), (40, 5), (50, nan)]
    track = TrueTracks((TrueState(t, "target", np.full(4, float(x))) for t, x in samples), RING)
    assert track.at(9) is None
    found = [track.at(stamp).means[0, 0] for stamp in (10, 15, 15, 20, 35, 40, 45, 15)]
    assert_array_equal(found, [0, 0.5, 0.5, 1, 4, 5, nan, 0.5])
    assert track.at(51) is TrueTracks([], RING).at(0) is None


def test_the_truth_may_name_its_one_target(saved):
    samples = true_samples(saved("time,target,x,y\n1,7,2,3\n2,7.0,4,3\n"), RING)
    assert [state[0] for _, state in samples] == [2, 4]


@pytest.mark.parametrize(
    ("reader", "column"),
    [(read, "target"), (read_truth, "target"), (lambda path, _: draft_scenario(path), "id")],
)
def test_names_in_a_legacy_code_page_are_not_taken_for_one(saved, reader, column):
    text = f"time,{column},x,y\n1,Анна,2,3\n1,Иван,8,3\n"
    tagged = lone(targets={"type": "tagged"})
    assert reader(saved(text.encode()), tagged)
    with pytest.raises(InputError, match=f"row 2: {column} is .* not UTF-8"):
        reader(saved(text.encode("cp1251")), tagged)
