import os


def isolate_settings(monkeypatch, directory):
    """Work in `directory`, with none of the developer's own settings."""
    monkeypatch.chdir(directory)
    for name in [name for name in os.environ if name.upper().startswith("JOURNEYSCORE_")]:
        monkeypatch.delenv(name)
