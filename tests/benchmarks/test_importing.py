import pytest

from benchmarks.importing import CASES, measure_import, write_log


@pytest.mark.parametrize("case", [case for case in CASES if "+" not in case])
def test_every_simulated_log_imports_with_no_rejection(case, tmp_path, capsys):
    write_log(path := tmp_path / case, 700)
    assert measure_import([path], f"sqlite:///{tmp_path}/events.db").stored > 100
    assert not capsys.readouterr().out
