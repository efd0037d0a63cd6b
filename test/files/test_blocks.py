"""Long files are read by columns and sorted on disk, with the same result as short ones."""

import random

import numpy as np
import pytest
from files.samples import lone, plain, read

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.recordings.drafting.draft import draft_scenario
from dkf_ros.recordings.spool import ReadingSpool

RANGE = lone({"type": "range", "position": [0, 0], "R": 1})
ROWS = [f"{1_700_000_000 + row}.123456789,0,{row + 0.5}" for row in range(3000)]


def saved(folder, rows):
    (folder / "log.csv").write_text("\n".join(["time,sensor,range", *rows]) + "\n")
    return folder / "log.csv"


def test_odd_rows_deep_in_a_plain_file(tmp_path):
    rows = [*ROWS[:1500], "# a remark", "time,sensor,range", ",,", *ROWS[1500:]]
    rows[2900] = rows[2900].replace(",0,", ', "0", ')
    items = read(saved(tmp_path, rows), RANGE)
    assert [each.stamp for each in items] == [
        (1_700_000_000 + i) * 10**9 + 123456789 for i in range(3000)
    ]
    assert [each[2] for each in plain(items)] == [[row + 0.5] for row in range(3000)]


@pytest.mark.parametrize("cell", ["1_0", "ten", '"1,234"'])
def test_a_bad_cell_deep_in_a_plain_file_is_named_with_its_row(tmp_path, cell):
    with pytest.raises(InputError, match="row 2502: range is"):
        read(saved(tmp_path, [*ROWS[:2500], f"1700002500,0,{cell}", *ROWS[2501:]]), RANGE)


def test_the_spool_gives_back_what_it_took_in_stable_order():
    generator, items = random.Random(0), []
    for index in range(10_500):
        stamp, size = generator.randrange(50), generator.randrange(3)
        covariance = np.full((size, size), index / 2) if size and index % 3 else None
        pose = Pose(np.ones(3), index, pitch=0.1) if index % 50 == 0 else None
        reading = Reading(index, stamp, np.full(size, index / 4), covariance, pose, "tag", index)
        items.append(reading if index % 7 else Refusal(index, stamp, "no_data", "none"))
    spool = ReadingSpool()
    spool.extend((item.stamp, item) for item in items)

    def listed(item):
        return [
            each.tolist()
            if isinstance(each, np.ndarray)
            else each[1:]
            if isinstance(each, Pose)
            else each
            for each in item
        ]

    assert [listed(item) for _, item in spool] == [
        *map(listed, sorted(items, key=lambda each: each.stamp))
    ]
    spool.close()


def test_a_spreadsheets_dates_as_numbers_are_not_taken_for_seconds(tmp_path):
    with pytest.raises(InputError, match="spreadsheet's dates"):
        read(saved(tmp_path, [f"{46095.5 + i / 86400},0,1" for i in range(9)]), RANGE)
    assert len(read(saved(tmp_path, [f"{46095.5 + i},0,1" for i in range(9)]), RANGE)) == 9


def test_a_row_of_units_under_a_column_of_dates(tmp_path):
    (reading,) = read(saved(tmp_path, ["-,-,mm", "2026-03-01 12:00:00,0,2500"]), RANGE)
    assert reading.values.tolist() == [2.5]


def test_an_accent_apart_from_its_letter_is_the_same_name(tmp_path):
    (tmp_path / "log.csv").write_text("time,target,x,y\n1,Zo\u00eb,1,2\n2,Zoe\u0308,1,2\n", "utf-8")
    items = read(tmp_path / "log.csv", lone(targets={"type": "tagged"}))
    assert [each.target for each in items] == ["Zo\u00eb"] * 2


def test_init_names_the_cell_that_is_no_number(tmp_path):
    (tmp_path / "log.csv").write_text("time,lat,lon\n1,47,8\n2,#DIV/0!,8\n")
    with pytest.raises(InputError, match="row 3: lat is '#DIV/0!'"):
        draft_scenario(tmp_path / "log.csv")
