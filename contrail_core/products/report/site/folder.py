"""The site's files, in a folder or on S3."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

from contrail_core.base.errors import InputError
from contrail_core.base.files import NO_SPACE, written_whole
from contrail_core.base.workers import spread
from contrail_core.store.layout import Location

_REQUESTS_AT_ONCE = 16
# S3 serves a file as the type that it was given, and a browser shows no page of an unknown type.
_CONTENT_TYPES = {".html": "text/html", ".js": "text/javascript", ".json": "application/json"}


class Folder:
    def __init__(self, url: str | os.PathLike[str]) -> None:
        self._location = Location(url)
        self.url = self._location.url
        self._threads = 1 if self._location.is_local else _REQUESTS_AT_ONCE

    def names(self, *parts: str) -> list[str]:
        with self._explained():
            return self._location.names(*parts)

    def read(self, names: Sequence[str]) -> dict[str, bytes]:
        """Those that exist."""
        with self._explained():
            contents = dict(zip(names, spread(self._read, names, threads=self._threads), strict=True))
        return {name: content for name, content in contents.items() if content is not None}

    def write(self, files: Mapping[str, bytes]) -> None:
        """No reader ever sees half of a file."""
        with self._explained():
            list(spread(lambda name: self._write(name, files[name]), files, threads=self._threads))

    def remove(self, name: str) -> None:
        with self._explained():
            if self._location.fs.exists(self._location.path(name)):
                self._location.fs.rm_file(self._location.path(name))

    def _read(self, name: str) -> bytes | None:
        try:
            return bytes(self._location.fs.cat_file(self._location.path(name)))
        except FileNotFoundError:
            return None

    def _write(self, name: str, content: bytes) -> None:
        path = self._location.path(name)
        if self._location.is_local:
            with written_whole(path) as scratch:
                scratch.write_bytes(content)
        else:
            kind = f"{_CONTENT_TYPES[PurePosixPath(name).suffix]}; charset=utf-8"
            self._location.fs.pipe_file(path, content, ContentType=kind, CacheControl="no-cache")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # S3's client has errors of its own
            if isinstance(error, InputError) or getattr(error, "errno", None) in NO_SPACE:
                raise
            cure = "Name a folder you may write to; for S3, check the bucket, your credentials and AWS_ENDPOINT_URL."
            raise InputError(self.url, f"cannot hold the site ({error}).", cure) from error
