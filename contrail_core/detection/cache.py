"""Detected frames are kept for later runs, and runs that work side by side make none of them twice."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

import zstandard
from filelock import FileLock, Timeout

from contrail_core.base.files import evict, mark_as_used, written_whole
from contrail_core.base.settings import Settings
from contrail_core.detection.frame_folder import FrameFolder
from contrail_core.detection.packed_frame import PackedFrame, unpack_frame


class DetectionCache:
    """One file a frame. A run links the files that it needs into its own folder, so eviction never takes them away."""

    def __init__(self, settings: Settings) -> None:
        self._folder = settings.cache.directory / "detections"
        self._claims = settings.cache.directory / "work" / "claims"
        self._max_bytes = settings.cache.max_detections_gb * 1e9

    def holds(self, key: str) -> bool:
        return (self._folder / key).exists()

    @contextmanager
    def claiming(self, keys: Iterable[str]) -> Iterator[dict[str, Path]]:
        """Tell other runs that these frames are being made. Yields those that others make, with the claim to wait for.

        A claim is a list of keys, beside a lock that its maker holds. That of a killed run is therefore void.
        """
        self._claims.mkdir(parents=True, exist_ok=True)
        own, wanted = self._claims / uuid4().hex, {key for key in keys if not self.holds(key)}
        with ExitStack() as until_made:
            with FileLock(self._claims / "turn.lock"):
                theirs = {
                    key: claim for claim in self._live_claims() for key in wanted & set(claim.read_text().split())
                }
                until_made.enter_context(FileLock(own.with_suffix(".lock")))
                own.with_suffix(".keys").write_text("\n".join(wanted - theirs.keys()))
            yield theirs

    def _live_claims(self) -> Iterator[Path]:
        for claim in self._claims.glob("*.keys"):
            try:
                self.wait_for(claim, timeout_s=0)
            except Timeout:
                yield claim
            else:
                claim.unlink()
                claim.with_suffix(".lock").unlink(missing_ok=True)

    def wait_for(self, claim: Path, timeout_s: float = -1) -> None:
        with FileLock(claim.with_suffix(".lock"), timeout=timeout_s):
            pass

    def fetch(self, key: str, target: FrameFolder) -> PackedFrame | None:
        try:
            _link(self._folder / key, target.path / key)
            mark_as_used(self._folder / key)
            content = (target.path / key).read_bytes()
            return PackedFrame.of(unpack_frame(content), content)
        except (FileNotFoundError, zstandard.ZstdError):  # the checksum finds a file that a power cut has spoilt
            (target.path / key).unlink(missing_ok=True)
            return None

    def keep(self, key: str, source: Path) -> None:
        with written_whole(self._folder / key) as scratch:
            scratch.unlink()
            _link(source, scratch)

    def trim(self) -> None:
        evict([self._folder], self._max_bytes)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
