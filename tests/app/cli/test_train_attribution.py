import json
from pathlib import Path

SETTINGS = """
[channel_groups]
display = "search"

[[ad_spend]]
medium = "tv"
start = 2025-04-01
amount = 500
"""


def test_a_simulated_shop_is_trained_and_reported(command):
    Path("journeyscore.toml").write_text(SETTINGS)
    assert (
        command("simulate", "--shop", "ads-one-site", "--journeys", 600, "--output", "ads.jsonl").status == 0
    )
    trained = command("train", "ads.jsonl", "--model", "attribution", "--decay", 0.5, "--window-days", 5)
    assert trained.status == 0, trained.errors
    printed = command("report", "attribution", "--json").output
    report = json.loads(printed)
    assert (report["decay"], report["window_days"]) == (0.5, 5)
    assert report["shares"].keys() == {"search", "email", "direct"}
    assert {"stock:email", "ad_spend:tv"} <= report["estimates"].keys()
    assert "ads-0-" not in printed
    assert "not from an experiment" in " ".join(command("report", "attribution").output.split())
