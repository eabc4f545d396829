"""Reading shops' files. A container turns bytes into a table, and a layout turns a table into events."""

from workers.importing.files import stream_events, stream_records
from workers.importing.job import BATCH_SIZE, ImportSummary, import_files
from workers.importing.options import ImportOptions

__all__ = ["BATCH_SIZE", "ImportOptions", "ImportSummary", "import_files", "stream_events", "stream_records"]
