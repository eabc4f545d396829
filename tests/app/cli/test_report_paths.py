import json

import pytest

TABLE = "path,conversions,nulls,value\na > b > c,10,0,500\na,0,10,0\nb > c,0,10,0\n"


@pytest.fixture
def report(command, tmp_path):
    def run(text, *options):
        (tmp_path / "paths.csv").write_text(text)
        return command("report", "attribution", "--paths", "paths.csv", *options)

    return run


def test_a_path_table_needs_no_model_and_no_log(report, tmp_path):
    status, output, _ = report(TABLE, "--json", "--html", "page.html")
    result = json.loads(output)
    assert (status, result["warnings"], result["conversions"]) == (0, [], 10)
    assert result["estimates"]["last_touch:c"] == {"value": 1, "se": None}
    assert result["estimates"]["markov:a"]["value"] == pytest.approx(0.2)
    row = {"channel": "a", "first_touch": 500, "last_touch": 0, "linear": 500 / 3, "markov": 100}
    assert result["tables"][1]["rows"][-1] == pytest.approx(row)
    assert result["charts"][0]["x"] == ["b", "c", "a"]
    assert result["charts"][0]["series"][3]["values"] == pytest.approx([4, 4, 2])
    assert "Value by rule" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert {file.name for file in tmp_path.rglob("*") if file.is_file()} == {"paths.csv", "page.html"}


def test_a_bad_row_is_named_and_the_rest_reported(report):
    status, output, errors = report(TABLE + "d,many,1,0\n")
    assert status == 0
    assert "Conversions by rule" in output
    assert "paths.csv, line 5: conversions: 'many' is not a number" in errors
    assert "1 row of paths.csv" in errors
    assert "attribution_rules.html" in errors


def test_one_channel_and_no_nulls_are_pointed_out(report):
    status, output, errors = report("path,conversions\na,3\n")
    assert status == 0
    assert "Value by rule" not in output
    assert "a is the only channel" in errors
    assert "Every path converts" in errors


def test_what_cannot_be_reported_says_why(report, command):
    for result, cause in [
        (report("path,conversions,nulls\na,0,3\n"), "no credit to share"),
        (report("path,conversions\na,1e308\nb,1e308\n"), "too large"),
        (command("report", "attribution", "--paths", "absent.csv"), "absent.csv: No such file"),
        (command("report", "journey", "--paths", "paths.csv"), "--paths applies only"),
    ]:
        assert result.status == 1
        assert cause in result.errors
