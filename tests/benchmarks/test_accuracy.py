import json

from benchmarks import accuracy
from tests.support.events import click, item, page, purchase


def test_the_last_click_is_hidden_and_a_second_run_reuses_the_peers(tmp_path, monkeypatch, capsys):
    shown = page(item("a", 10.0), item("b", 20.0))
    journey = [page("c"), shown, click("a"), click("b"), purchase("b")]
    [case] = accuracy.last_click(journey, None)
    assert (case.events, case.product_ids, case.chosen) == (journey[:3], ["a", "b"], 1)

    events = [
        event | {"journey_id": f"j{number}", "timestamp": 1_700_000_000 + 10 * number + at}
        for number in range(16)
        for at, event in enumerate(journey)
    ]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, events)))
    words = [
        str(tmp_path / "log.jsonl"),
        "--last-click",
        "--max-sweeps",
        "10",
        "--cache",
        str(tmp_path / "cache"),
    ]
    accuracy.main(words)
    first = capsys.readouterr().out
    assert "last_click: 4 journeys" in first
    monkeypatch.delattr(accuracy, "replay_peers")
    accuracy.main(words)
    assert capsys.readouterr().out == first
