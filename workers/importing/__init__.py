"""Reading shops' files. A container turns bytes into a table, and a layout turns a table into events."""

from workers.importing.batching import BATCH_SIZE
from workers.importing.files import stream_events, stream_records
from workers.importing.job import ImportSummary, import_files
from workers.importing.options import ImportOptions

__all__ = ["BATCH_SIZE", "ImportOptions", "ImportSummary", "import_files", "stream_events", "stream_records"]
