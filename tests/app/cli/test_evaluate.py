import json
from pathlib import Path

from event_store import EventLog

REPORT = Path(".journeyscore/reports/evaluation.json")


def test_a_file_and_the_stored_log_give_the_same_report_and_nothing_is_published(command):
    command("simulate", "--shop", "restless", "--journeys", 40, "--output", "log.jsonl")
    options = ["--no-peers", "--max-sweeps", 10, "--test-share", 0.4]
    status, output, errors = command("evaluate", "log.jsonl", "--json", *options)
    assert status == 0, errors
    report = json.loads(output)
    assert report == json.loads(REPORT.read_text())
    assert (report["split"]["earlier_journeys"], report["split"]["later_journeys"]) == (24, 16)
    assert list(report["points"]) == ["first_page", "step_2", "step_5"]
    assert len({section["all_journeys"]["journeys"] for section in report["points"].values()}) == 1
    first, _, last = (
        each["value_of"]["clicks"]["buying"]["log_loss"]["value"] for each in report["points"].values()
    )
    assert first == 0 != last
    loss = report["points"]["step_2"]["models"]["journeyscore"]["buying"]["log_loss"]
    shown = f"step_2:buying:log_loss {loss['value']:.4g} [{loss['low']:.4g}, {loss['high']:.4g}]"
    assert shown in " ".join(command("report", "evaluation").output.split())
    assert "No models yet" in command("models").output
    with EventLog("sqlite:///.journeyscore/events.db") as log:
        assert len(log.journeys()) == 0

    command("import", "log.jsonl")
    table = command("evaluate", *options).output
    assert json.loads(REPORT.read_text())["points"] == report["points"]
    assert (
        f"{report['points']['step_2']['models']['journeyscore']['buying']['log_loss']['value']:.3f} ["
        in table
    )


def test_what_cannot_be_evaluated_is_one_clear_error(command):
    Path("bad.jsonl").write_text("{}\n")
    for arguments, cause in [
        ([], "0 journeys"),
        (["bad.jsonl"], "no line"),
        (["--test-share", 1], "--test-share"),
    ]:
        status, output, errors = command("evaluate", *arguments)
        assert (status, output) == (1, "")
        assert cause in errors.splitlines()[-1]
    assert not REPORT.exists()
