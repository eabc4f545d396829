import json
from pathlib import Path

from model_store import ModelStore


def test_training_an_empty_log_is_one_clear_error(command):
    status, _, errors = command("train")
    assert status == 1
    assert errors.splitlines()[-1].startswith("Error: ")
    assert "journey" in errors.splitlines()[-1]
    assert "No models yet" in command("models").output


def test_training_imports_fits_and_activates(command):
    command("simulate", "--journeys", 150, "--output", "log.jsonl")
    Path("journeyscore.toml").write_text('[query_types]\ndays_ahead = "gaussian"')
    status, output, errors = command("train", "log.jsonl", "--max-sweeps", 20)
    assert status == 0, errors
    rows = [line.split()[-2:] for line in output.splitlines()]
    assert ["alliance", "categorical"] in rows
    assert ["days_ahead", "gaussian"] in rows
    assert "converge" in errors

    version = ModelStore(".journeyscore/models").active_version("journey")
    assert rows[-1] == ["Activated", version]
    assert json.loads(command("report", "journey", "--json").output)["estimates"]["price"]["se"] > 0
    assert "price" in command("report", "journey").output

    bundle = b"".join(path.read_bytes() for path in Path(".journeyscore/models/bundles", version).iterdir())
    events = [json.loads(line) for line in Path("log.jsonl").read_text().splitlines()]
    ids = {
        json.dumps(event[name]) for event in events for name in ("journey_id", "customer_id") if name in event
    }
    assert [each for each in ids if each.encode() in bundle] == []
