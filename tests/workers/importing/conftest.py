from typing import NamedTuple

import pytest

from workers.importing import ImportOptions, stream_records


class Outcome(NamedTuple):
    records: list
    rejections: list
    warnings: list


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a path. The file has no extension, since only its content should count."""

    def read(content, **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "input"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        rejections, warnings = [], []
        stream = stream_records(
            [path],
            options=ImportOptions(**options),
            on_rejection=rejections.append,
            on_warning=warnings.append,
        )
        return Outcome(list(stream), rejections, warnings)

    return read
