"""Hand a scan's files to a process that cannot open them."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.read.imagery import Scan

_LARGEST_BYTES = 500_000_000  # more than a full disk's infrared channels, so it holds much else


def shared_files(scans: Sequence[Scan]) -> set[str]:
    return {path for path, count in Counter(path for scan in scans for path in scan.files).items() if count > 1}


def contents_of(scan: Scan, shared: set[str]) -> dict[str, np.ndarray] | None:
    """The bytes of each file, as an array travels best. None unless they are plain files of little but this scan."""
    paths = list(map(Path, scan.files))
    if not (scan.held or scan.index) and shared.isdisjoint(scan.files):
        with suppress(OSError):  # a Zarr folder; or the reader will say what is wrong
            if sum(path.stat().st_size for path in paths) <= _LARGEST_BYTES:
                return {name: np.fromfile(path, np.uint8) for name, path in zip(scan.files, paths, strict=True)}
    return None


@contextmanager
def on_this_disk(scan: Scan, contents: Mapping[str, bytes | np.ndarray]) -> Iterator[Scan]:
    """The scan in passing copies of those of its files that came. Errors name the originals."""
    with tempfile.TemporaryDirectory(prefix="contrail-") as folder:
        copies = {path: Path(folder, str(number), Path(path).name) for number, path in enumerate(contents)}
        for path, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(np.frombuffer(contents[path], np.uint8).data)
        try:
            yield replace(scan, files=tuple(map(str, copies.values())))
        except InputError as error:
            source, cause = error.source, error.cause
            for path, copy in copies.items():
                source, cause = source.replace(str(copy), path), cause.replace(str(copy), path)
            raise InputError(source, cause, error.cure) from error
