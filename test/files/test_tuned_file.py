"""The file that `dkf tune` writes, and its command line."""

import json

import pytest
import yaml
from tuning_cases import anchors, document, record

from dkf_ros import load_scenario
from dkf_ros.cli.main import main
from dkf_ros.scenario.document import parse_document
from dkf_ros.tuning.output import changed_text, source_text

CHANGES = {("sensors", 0, "R"): 1e-05, ("sensors", 0, "drift", "time"): 2.5}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            "sensors:\n  - {R: 1,   name: é}  # one\n  - {R: 1}\n",
            "sensors:\n  - {R: 1.0e-05,   name: é, drift: {time: 2.5}}  # one\n  - {R: 1}\n",
        ),
        (
            "Sensors:\r\n- r: 1 # guess\r\n\r\n# next\r\n- R: 1",
            "Sensors:\r\n- r: 1.0e-05 # guess\r\n  drift: {time: 2.5}\r\n\r\n# next\r\n- R: 1",
        ),
        (
            "sensors:\n  R:\n  - 1\n  - 2\n  drift:\n    deviation: 1 # m\n# end\n",
            "sensors:\n  R: 1.0e-05\n  drift:\n    deviation: 1 # m\n    time: 2.5\n# end\n",
        ),
        (
            "sensors:\n- drift:\n    deviation: 1\n",
            "sensors:\n- drift:\n    deviation: 1\n    time: 2.5\n  R: 1.0e-05\n",
        ),
        ("sensors: [{drift: {}}]", "sensors: [{drift: {time: 2.5}, R: 1.0e-05}]"),
        ("sensors:\r- R: 1\r", "sensors:\r- R: 1.0e-05\r  drift: {time: 2.5}\r"),
        ("sensors: [{R: 1, gate: }]", "sensors: [{R: 1.0e-05, gate: , drift: {time: 2.5} }]"),
        ("sensors:\n- R:\n  drift: ~\n", "sensors:\n- R: 1.0e-05\n  drift: {time: 2.5}\n"),
        (
            "sensors:\n- {R: &r 1}\n- {R: *r}\n",
            "sensors:\n- {R: &r 1.0e-05, drift: {time: 2.5}}\n- {R: 1}\n",
        ),
        (
            "sensors:\n- &a {R: 1}\n- {<<: *a} # b\n",
            "sensors:\n- &a {R: 1.0e-05, drift: {time: 2.5}}\n- {<<: *a, R: 1, drift: null} # b\n",
        ),
    ],
)
def test_only_the_values_change(before, after):
    assert changed_text(before, CHANGES) == after


def test_a_stray_byte_spoils_no_other_comment(tmp_path):
    path = tmp_path / "mixed.yaml"
    text = "# Tür\n" + yaml.safe_dump(document(anchors()))
    path.write_bytes(text.encode() + "# Gerät".encode("cp1252"))
    assert source_text(load_scenario(path)) == text + "# Gerät"


@pytest.fixture
def files(tmp_path):
    scenario = tmp_path / "guess.yaml"
    text = yaml.safe_dump(document(anchors(R=0.1)), sort_keys=False, default_flow_style=None)
    scenario.write_text(f"# Gerät 1\n{text}# The end\n", encoding="cp1252")
    return scenario, record(tmp_path, document(anchors()), 12)[0], tmp_path / "tuned.yaml"


def run(scenario, recording, output, *words):
    return main(["tune", str(scenario), str(recording), "--output", str(output), *words])


def test_the_command_prints_the_numbers_and_keeps_the_comments(files, capsys):
    assert run(*files, "--hold", "drift,sensor_1", "--hold", "scale", "--filter", "flooding") == 0
    text, written = capsys.readouterr().out, files[2].read_text(encoding="utf-8")
    assert written.startswith("# Gerät 1\nperiod")
    assert written.endswith("# The end\n")
    first, second, *_ = parse_document(written)["sensors"]
    assert first["R"] < 0.03
    assert second["R"] == 0.1
    assert ["R", "0.1", str(first["R"])] in [line.split()[:3] for line in text.splitlines()]
    assert "sensor_1/range" not in text
    assert "Held: scale, drift of sensors[0], sensors[2], sensors[3]; R, offset" in text
    assert load_scenario(files[2]).filter.type == "centralized"


def test_json_has_the_scenario_that_was_written(files, capsys):
    assert run(*files, "--hold", "sensors", "--json") == 0
    assert json.loads(capsys.readouterr().out)["scenario"] == parse_document(files[2].read_text())


@pytest.mark.parametrize(
    ("words", "complaint"),
    [(["--hold", "ofset"], "cannot hold 'ofset'"), (["--truth", "none.csv"], "none.csv")],
)
def test_a_failure_leaves_the_output_as_it_was(files, capsys, words, complaint):
    files[2].write_text("mine")
    assert run(*files, *words) == 2
    assert complaint in capsys.readouterr().err
    assert files[2].read_text() == "mine"
    assert not list(files[2].parent.glob(".*"))


def test_the_recording_is_never_overwritten(files, capsys):
    assert run(files[0], files[1], files[1]) == 2
    assert "is also an input" in capsys.readouterr().err
