"""Turn what a user gave (a file, folder, glob, URL or object) into files and objects, and name them in errors."""

import glob
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence, ValuesView
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO
from urllib.parse import unquote, urlsplit

import fsspec

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.geometry.extent import Window

NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_CLUTTER = re.compile(r"^(\.|~\$|__macosx$|thumbs\.db$|desktop\.ini$)|\.(idx|part|crdownload)$", re.IGNORECASE)
_VERSION_KEYS = ("size", "ETag", "etag", "generation", "mtime", "LastModified", "Last-Modified", "updated")


class WrongKindError(InputError):
    """A file is whole, but holds something else. Such a file is passed over in a folder or an archive."""


class DamagedError(InputError):
    """A file cannot be read as what it is."""


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Name the file when a library fails on it. Those of formats raise errors of any type on damaged bytes."""
    try:
        yield
    except (ContrailError, MemoryError):
        raise
    except ImportError as error:
        cure = 'For MODIS, VIIRS and HRIT, install the "polar" extra: pip install ".[polar]"; otherwise that package.'
        raise InputError(source, f"needs a package that is not installed ({error}).", cure) from error
    except Exception as error:
        detail = " ".join((getattr(error, "strerror", None) or f"{type(error).__name__}: {error}").split())[:160]
        cause = f"cannot be read, and may be cut off or damaged ({detail})."
        raise DamagedError(source, cause, "Download, copy or write it again.") from error


def from_anywhere(path: str) -> str:
    """A path that means the same in every working folder."""
    return path if is_url(path) else str(Path(path).expanduser().absolute())


def is_url(path: str) -> bool:
    return bool(re.match(r"[a-zA-Z][a-zA-Z0-9+]+(://|::)", path))


def is_clutter(relative_path: str) -> bool:
    """Whether a file is one that systems and tools leave behind, or lies in a hidden folder."""
    return any(_CLUTTER.search(part) for part in PurePosixPath(relative_path).parts)


def expand(paths: Sequence[str]) -> list[str]:
    """The files meant, each once. Folders are searched at any depth, and a Zarr folder counts as one file."""
    files: dict[str, str] = {}
    for path in map(os.fspath, paths):
        with explaining_access(path):
            found = _expand_url(path) if is_url(path) and not path.startswith("file://") else _expand_local(path)
        if not found:
            raise InputError(path, "does not exist, or holds no file.", "Check the path; quote a glob.")
        for file in sorted(found):
            files.setdefault(file if is_url(file) else os.path.realpath(file), file)
    return list(files.values())


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system of a path, and the path within it. S3 is read anonymously where there are no keys."""
    if not is_url(url):
        return fsspec.filesystem("file"), str(Path(url).absolute())
    if url.startswith(("s3://", "s3a://")) and not _has_aws_keys(frozenset(os.environ.items())):
        return fsspec.core.url_to_fs(url, anon=True)
    return fsspec.core.url_to_fs(url)


@lru_cache(maxsize=1)
def _has_aws_keys(_environment: frozenset[tuple[str, str]]) -> bool:
    """Without keys, the search ends by waiting for a cloud machine's metadata service, so it is made once."""
    import botocore.session

    return botocore.session.get_session().get_credentials() is not None


def is_zarr(path: str) -> bool:
    if not is_url(path):
        return any(Path(path, marker).is_file() for marker in _ZARR_MARKERS)
    with explaining_access(path):
        system, inner = filesystem(path)
        if _is_http(path) and ".zarr" not in path:
            return False
        return any(system.isfile(f"{inner.rstrip('/')}/{marker}") for marker in _ZARR_MARKERS)


def file_name(path: str) -> str:
    """The last part of a path or URL, safe to use as a local file name."""
    text = unquote(urlsplit(path).path) if _is_http(path) else path
    name = re.split(r"[/\\]", text.rstrip("/"))[-1].replace("\0", "").replace(":", "_")
    return name if name.strip(".") else "file"


@contextmanager
def local_copy(path: str) -> Iterator[str]:
    """A local file with the same name and content: the file itself, or a download that is removed afterwards."""
    if not is_url(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="contrail-") as folder:
        copy = Path(folder, file_name(path))
        with explaining_access(path):
            system, inner = filesystem(path)
            streaming = {"block_size": 0} if _is_http(path) else {}
            with system.open(inner, "rb", **streaming) as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target, 1 << 22)
        yield str(copy)


@contextmanager
def open_binary(path: str) -> Iterator[BinaryIO]:
    """A seekable stream of a local or remote file."""
    with local_copy(path) as local:
        with explaining_access(path):
            stream = Path(local).open("rb")  # noqa: SIM115
        with stream:
            yield stream


def fingerprint(paths: Sequence[str]) -> str:
    """A hash that changes when any of the files is added, removed or rewritten."""
    digest = hashlib.sha256()
    for path in sorted(expand(paths)):
        with explaining_access(path):
            system, inner = filesystem(path)
            if not is_zarr(path):
                entries = {inner: system.info(inner)}
            elif is_url(path):
                # A remote archive can hold millions of chunks, so its metadata stands for it.
                markers = (f"{inner}/{name}" for name in (*_ZARR_MARKERS, ".zattrs"))
                entries = {name: system.info(name) for name in markers if system.exists(name)}
            else:
                entries = system.find(inner, detail=True)
        for name, info in sorted(entries.items()):
            digest.update(ascii((name, [str(info.get(key)) for key in _VERSION_KEYS])).encode())
    return digest.hexdigest()


def name_files(paths: Sequence[str]) -> str:
    """A short way to name several files in a message."""
    if len(paths) <= 2:
        return " and ".join(map(str, paths))
    return f"{paths[0]} and {len(paths) - 1} more"


def _is_http(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def _expand_local(text: str) -> list[str]:
    path = Path(text.removeprefix("file://")).expanduser()
    if text.startswith("file://") and not path.exists():
        path = Path(unquote(str(path)))
    if path.exists():
        return list(_walk(path)) if text else []
    matches = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    stores = {match for match in matches if is_zarr(str(match))}
    outside = (match for match in matches if stores.isdisjoint(match.parents) and not is_clutter(match.name))
    return [file for match in outside for file in _walk(match)]


def _walk(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[str]:
    if not path.is_dir() or is_zarr(str(path)):
        yield str(path)
    elif (real := path.resolve()) not in above:
        for child in path.iterdir():
            if not is_clutter(child.name):
                yield from _walk(child, above | {real})


def _expand_url(url: str) -> list[str]:
    system, inner = filesystem(url)
    system.invalidate_cache()
    if is_zarr(url):
        return [url.rstrip("/")]
    if "*" not in url and not (_is_http(url) and url.endswith("/")) and system.isfile(inner):
        return [url]
    is_glob = glob.has_magic(inner) and not system.isdir(inner)
    tops = system.glob(inner) if is_glob else [inner]
    names = []
    for top in tops:
        below = system.find(top) if system.isdir(top) else [top] if is_glob else []
        names += [name for name in below if not is_clutter(name.removeprefix(top)) or name.endswith(_ZARR_MARKERS)]
    stores = {name.rpartition("/")[0] for name in names if name.endswith(_ZARR_MARKERS)}
    outermost = {min((store for store in stores if name.startswith(f"{store}/")), default=name) for name in names}
    return [system.unstrip_protocol(name) for name in outermost if not name.endswith("/")]


@contextmanager
def explaining_access(path: str) -> Iterator[None]:
    """Give the cure for a file that is absent or out of reach."""
    try:
        yield
    except ContrailError:
        raise
    except FileNotFoundError:
        raise InputError(path, "does not exist.", "Check the path.") from None
    except Exception as error:
        # Each remote file system has exceptions of its own.
        if not is_url(path) and not isinstance(error, OSError):
            raise
        cure = "Check the address, your access to it and the network." if is_url(path) else "Check its permissions."
        raise InputError(path, f"cannot be read ({getattr(error, 'strerror', None) or error}).", cure) from error


def as_list(given: Any) -> list[Any]:
    """From one input, or several."""
    return list(given) if isinstance(given, list | tuple | set | Iterator | ValuesView) else [given]


def sort_given(given: Any) -> tuple[list[str], dict[str, Any]]:
    """From one input or a list of them: the paths, and the objects under the names that messages give them."""
    items = as_list(given)
    paths = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    objects = [item for item in items if not isinstance(item, str | os.PathLike)]
    if len(objects) == 1:
        return paths, {f"the {type(objects[0]).__name__}": objects[0]}
    return paths, {f"{type(item).__name__} {number}": item for number, item in enumerate(objects, 1)}


def name_given(given: Any) -> str:
    """A short way to name paths and objects in a message."""
    paths, objects = sort_given(given)
    return name_files([*paths, *objects])


def is_from(item: object, package: str) -> bool:
    """Whether an object's class is, or derives from, one of a package that need not be installed."""
    return any(f"{kind.__module__}.".startswith(f"{package}.") for kind in type(item).__mro__)


def says_simulated(attributes: Mapping[Any, Any]) -> bool:
    """Formats differ in how they spell a true attribute."""
    return str(attributes.get("simulated")).lower() == "true"


@lru_cache(maxsize=8)
def known_spans(_fingerprint: str, _reading: str) -> dict[str, Window]:
    """A cache of the time that each of these very files covers, since a backfill reads one folder for every day."""
    return {}
