"""Where things lie in a store, and which partitions are current.

zarr.json                    marks the store as ours and gives the format version
partitions/<name>/           one run's result; written once; only pruning and CoCiP change it
    whole-life/zarr.json     a pointer to the folder beside it that holds CoCiP's result, if there is one
current/<window>/zarr.json   a pointer to the partition that holds that window
.writing-<name>              a lease, there while <name> is at work; it may hold what to record if that is killed
"""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from contrail_core.base.errors import InputError
from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.workers import spread

FORMAT_NAME = "contrail-pipeline"
FORMAT_VERSION = 3
COCIP_POINTER = "whole-life"
LEASE_PREFIX = ".writing-"
_LITTER = (PARTIAL_PREFIX, LEASE_PREFIX, ".DS_Store", "lost+found")
_REQUESTS_AT_ONCE = 32


@dataclass(frozen=True)
class Pointer:
    partition: str
    window: Window
    box: Box
    replaces: tuple[str, ...] = ()  # partitions that go in the same step in which this one comes

    @classmethod
    def of(cls, attributes: dict[str, Any]) -> "Pointer":
        window = Window(utc(attributes["start"]), utc(attributes["end"]))
        return cls(attributes["partition"], window, Box(*attributes["bbox"]), tuple(attributes.get("replaces", ())))

    def attributes(self) -> dict[str, Any]:
        return {
            "partition": self.partition,
            "start": self.window.start.isoformat() + "Z",
            "end": self.window.end.isoformat() + "Z",
            "bbox": list(self.box.bounds),
            "replaces": list(self.replaces),
        }


def window_name(window: Window) -> str:
    return f"{window.start:%Y%m%dT%H%M%S}_{window.end:%Y%m%dT%H%M%S}"


def covers(outer: Window, inner: Window) -> bool:
    return bool(outer.start <= inner.start and inner.end <= outer.end)


class Location:
    """A store's folder or bucket prefix. Listings are never cached, since other runs write here too."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = os.fspath(url).rstrip("/") or "/"
        try:
            self.fs, root = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise InputError(self.url, f"cannot be used ({error}).", "Give a folder or an s3:// URL.") from None
        self.root = root.rstrip("/")
        self.is_local = isinstance(self.fs, LocalFileSystem)

    def path(self, *parts: str) -> str:
        return "/".join((self.root, *parts))

    def names(self, *parts: str) -> list[str]:
        folder = self.path(*parts)
        try:
            paths = self.fs.ls(folder, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths if path.rstrip("/") != folder)

    def read_attributes(self, *parts: str) -> dict[str, Any] | None:
        path = self.path(*parts, "zarr.json")
        try:
            return dict(json.loads(self.fs.cat_file(path)).get("attributes", {}))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, AttributeError):
            raise InputError(
                path, "is not valid Zarr metadata.", "Restore it from a copy, or use a new store."
            ) from None

    def write_files(self, parts: tuple[str, ...], files: dict[str, bytes]) -> None:
        contents = {self.path(*parts, name): content for name, content in files.items()}
        if self.is_local:
            for path in contents:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
        self.fs.pipe(contents)

    def write_group(self, parts: tuple[str, ...], attributes: dict[str, Any], writer: str) -> None:
        self.write_whole(
            (*parts, "zarr.json"), {"zarr_format": 3, "node_type": "group", "attributes": attributes}, writer
        )

    def write_whole(self, parts: tuple[str, ...], document: dict[str, Any], writer: str) -> None:
        """Make or replace a JSON file in one step: a rename on a disk, a single PUT on S3."""
        content, target = json.dumps(document, indent=2).encode(), self.path(*parts)
        if not self.is_local:
            self.fs.pipe_file(target, content)
            return
        scratch = Path(self.path(PARTIAL_PREFIX + writer))
        scratch.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        scratch.replace(target)

    def remove(self, *parts: str) -> None:
        """Another run may be removing the same thing. Whatever stays is cleared next time."""
        with suppress(OSError):
            paths = self.fs.find(self.path(*parts), withdirs=self.is_local)
            if self.is_local:
                for path in map(Path, sorted(paths, reverse=True)):
                    path.rmdir() if path.is_dir() else path.unlink()
            elif paths:
                self.fs.rm(paths)

    def mark_as_store(self, writer: str) -> None:
        """An earlier release would misread what is about to be written, so an older store's version is raised."""
        if not self.is_store() or (self.read_attributes() or {})["format_version"] < FORMAT_VERSION:
            self.write_group((), {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}, writer)

    def is_store(self) -> bool:
        """True for a store, False where one may be made; anything else is an error."""
        try:
            # Listed first, since another run may make the store between the two looks.
            others = [name for name in self.names() if not name.startswith(_LITTER)]
            attributes = self.read_attributes() or {}
            occupied = bool(others) or self.fs.isfile(self.root)
        except Exception as error:
            if isinstance(error, InputError):
                raise
            cure = "Check the address and your permissions; for S3, your AWS credentials and AWS_ENDPOINT_URL."
            raise InputError(self.url, f"cannot be reached ({error}).", cure) from error
        if attributes.get("format") != FORMAT_NAME:
            if occupied:
                cure = "Name a store written by contrail or, to write one, a new or empty folder."
                raise InputError(self.url, "exists and is not a contrail store; it was left as it is.", cure)
            return False
        if attributes["format_version"] > FORMAT_VERSION:
            cause = f"has format {attributes['format_version']}, and this release knows only {FORMAT_VERSION}."
            raise InputError(self.url, cause, "Upgrade contrail-pipeline.")
        return True

    def pointers(self) -> list[Pointer]:
        names = [name for name in self.names("current") if name != "zarr.json"]
        threads = 1 if self.is_local else _REQUESTS_AT_ONCE
        found = spread(partial(self.read_attributes, "current"), names, threads=threads)
        return [Pointer.of(attributes) for attributes in found if attributes]

    def current(self) -> list[Pointer]:
        return standing(self.pointers())


def standing(pointers: list[Pointer]) -> list[Pointer]:
    """In time order, without those that another replaces or covers. One pointer thus replaces several at once."""
    replaced = {name for pointer in pointers for name in pointer.replaces}
    kept: list[Pointer] = []
    for pointer in sorted(pointers, key=lambda it: (it.window.start, -it.window.end.value)):
        if pointer.partition in replaced:
            continue
        if not (kept and covers(kept[-1].window, pointer.window)):
            kept.append(pointer)
    return kept
