"""A file's lines, whatever compression, Unicode encoding and line endings it was saved with."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from journeyscore.errors import FieldProblem, InvalidInputError

STANDARD_INPUT = Path("-")

_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PAR1": "a Parquet file",
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"BZh": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Byte-order marks turn up mid-file when files are joined, and DOS tools end a file with Ctrl-Z.
_PADDING = " \t\n\ufeff\x1a"


class Line(NamedTuple):
    """`problem` says why the line's text cannot be trusted."""

    number: int
    text: str
    problem: str | None = None


def read_lines(path: Path) -> Iterator[Line]:
    """Stream the lines that are not blank. `-` is standard input."""
    with ExitStack() as stack:
        file: Any = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
        stream = _Stream(file)
        if stream.head.startswith(_GZIP):
            stream = _Stream(stack.enter_context(gzip.open(io.BufferedReader(stream))))
        _refuse_binary(path, stream.head)
        number = 0
        for number, line in enumerate(_decoded(stream), start=1):
            if text := line.strip(_PADDING):
                yield Line(number, text, _encoding_problem(text))
        if stream.damage:
            yield Line(
                number + 1, "", f"the gzip data is cut off or damaged ({stream.damage}); copy it again"
            )


class _Stream(io.RawIOBase):
    """Shows its first bytes ahead, even from a pipe. Gzip damage ends it, keeping what came before."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self.damage: str | None = None
        self.head = b""
        while len(self.head) < 8 and (chunk := self._next(8 - len(self.head))):
            self.head += chunk
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        chunk = chunk or self._next(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def _next(self, size: int) -> bytes:
        try:
            return b"" if self.damage else self._source.read1(size)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            self.damage = str(error)
            return b""


def _refuse_binary(path: Path, head: bytes) -> None:
    for signature, description in _NOT_TEXT.items():
        if head.startswith(signature):
            message = f"this is {description}; give a text file, plain or gzipped"
            raise InvalidInputError([FieldProblem(str(path), message)])


def _decoded(stream: _Stream) -> io.TextIOWrapper:
    encoding = _encoding_of(stream.head)
    # Both handlers keep undecodable bytes in the line, where they get it rejected.
    errors = "surrogateescape" if encoding == "utf-8" else "backslashreplace"
    return io.TextIOWrapper(io.BufferedReader(stream), encoding=encoding, errors=errors)


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero beside each of the first (ASCII) characters.
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def _encoding_problem(text: str) -> str | None:
    try:
        text.encode()
    except UnicodeEncodeError as error:
        byte = ord(text[error.start]) & 0xFF
        return f"byte 0x{byte:02X} at column {error.start + 1} is not UTF-8; save the file as UTF-8"
    return None
