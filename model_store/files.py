"""Files under one root, written so that a reader never sees half of a write."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from journeyscore.errors import ConfigurationError, StorageError


class Files:
    """Any fsspec file system on which, as in object stores, a single file appears whole or not at all."""

    def __init__(self, filesystem: fsspec.AbstractFileSystem, root: str) -> None:
        self._filesystem = filesystem
        self._root = root.rstrip("/")

    def read(self, path: str) -> bytes | None:
        with _storage_errors(f"read {path}"), suppress(FileNotFoundError):
            return self._filesystem.cat_file(self._full(path))
        return None

    def names(self, directory: str) -> list[str]:
        with _storage_errors(f"list {directory}"), suppress(FileNotFoundError):
            self._filesystem.invalidate_cache()
            paths = self._filesystem.ls(self._full(directory), detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def replace(self, path: str, content: bytes) -> None:
        with _storage_errors(f"write {path}"):
            self._replace(self._full(path), content)

    def create_directory(self, directory: str, files: Mapping[str, bytes]) -> None:
        """Write a new directory. Once its last file can be seen, all of them can."""
        with _storage_errors(f"write {directory}"):
            self._create_directory(self._full(directory), files)

    def remove_directory(self, directory: str) -> None:
        with _storage_errors(f"remove {directory}"), suppress(FileNotFoundError):
            self._remove_directory(self._full(directory))

    def _full(self, path: str) -> str:
        return f"{self._root}/{path}"

    def _replace(self, path: str, content: bytes) -> None:
        self._filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        self._filesystem.pipe_file(path, content)

    def _create_directory(self, directory: str, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            self._replace(f"{directory}/{name}", content)

    def _remove_directory(self, directory: str) -> None:
        # File by file, because fsspec's recursive removal reads its path as a pattern.
        for path in self._filesystem.find(directory):
            self._filesystem.rm_file(path)
        with suppress(OSError):  # an object store has no directories
            self._filesystem.rmdir(directory)


class LocalFiles(Files):
    """A disk: write under a hidden name, flush, then rename."""

    def _replace(self, path: str, content: bytes) -> None:
        with _staged(Path(path)) as staging:
            _write_and_flush(staging, content)

    def _create_directory(self, directory: str, files: Mapping[str, bytes]) -> None:
        with _staged(Path(directory)) as staging:
            staging.mkdir()
            for name, content in files.items():
                _write_and_flush(staging / name, content)
            _flush_directory(staging)

    def _remove_directory(self, directory: str) -> None:
        path = Path(directory)
        shutil.rmtree(path.rename(_hidden(path)))


def open_files(url: str | os.PathLike[str]) -> Files:
    url = os.fspath(url)
    if "://" not in url:
        return LocalFiles(LocalFileSystem(), Path(url).expanduser().absolute().as_posix())
    try:
        filesystem, root = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise ConfigurationError(f"cannot use a {url.partition('://')[0]}:// model store: {error}") from error
    return (LocalFiles if isinstance(filesystem, LocalFileSystem) else Files)(filesystem, root)


@contextmanager
def _storage_errors(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each object store's client has its own exception tree
        raise StorageError(f"the model store cannot {action}: {error}") from error


def _hidden(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


@contextmanager
def _staged(target: Path) -> Iterator[Path]:
    _make_directory(target.parent)
    staging = _hidden(target)
    try:
        yield staging
        staging.replace(target)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):
            staging.unlink()
        raise
    _flush_directory(target.parent)


def _make_directory(directory: Path) -> None:
    if not directory.is_dir():
        _make_directory(directory.parent)
        directory.mkdir(exist_ok=True)
        _flush_directory(directory.parent)


def _write_and_flush(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _flush_directory(directory: Path) -> None:
    if os.name != "posix":  # Windows cannot open a directory
        return
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
