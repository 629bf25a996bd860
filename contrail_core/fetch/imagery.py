"""Fetch the scans and bands that a window needs."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.fetch import goes, himawari
from contrail_core.fetch.buckets import (
    ENDPOINT_CURE,
    Buckets,
    RemoteFile,
    RemoteScan,
    cached_path,
    own_endpoint,
)
from contrail_core.fetch.clock import now
from contrail_core.fetch.listed_scans import ListedScans, make_room
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import DAY, HOUR, steps_touching, uncovered
from contrail_core.fetch.retries import in_parallel
from contrail_core.fetch.satellites import choose_product, choose_slot, lattice

BAND_NUMBERS = {Band.VAPOUR: 8, Band.PHASE: 11, Band.WINDOW: 14, Band.DIRTY_WINDOW: 15, Band.CO2: 16}  # ABI and AHI


def absence_cure(settings: Settings) -> str:
    cure = "Check the date, providers.satellite and the product, or give files with --imagery."
    return f"{cure} {ENDPOINT_CURE}" if own_endpoint(settings) and not settings.providers.s3_endpoint_url else cure


class ImageryFetch:
    def __init__(self, order: Order, bands: Sequence[Band]) -> None:
        window, box, settings = order.window, order.box, order.settings
        self.order, self.window, self.box, self.cache, self.settings = order, window, box, order.cache, settings
        self.bands = sorted({BAND_NUMBERS[band] for band in bands})
        self.slot = choose_slot(window, box, settings)
        self.product = choose_product(self.slot, box, settings)
        self.cadence = pd.Timedelta(seconds=settings.providers.scan_cadence_s)
        if (frames := (window.end - window.start) // self.cadence) > settings.limits.max_frames:
            cure = "Shorten it, lengthen providers.scan_cadence_s, or raise limits.max_frames."
            raise InputError(window, f"holds {frames:,} frames, more than {settings.limits.max_frames:,}.", cure)
        self.threads = settings.providers.parallel_downloads
        self.buckets = Buckets(settings)

    def run(self, optional_bands: Sequence[Band]) -> list[Path]:
        """Fetch all scans now."""
        chosen, bands = self._choose_scans(), self._with(optional_bands)
        scans = [scan for scan in chosen if self.window.contains(scan.start)]
        make_room({Path(path): file.size for path, (file, _) in self._files(scans, bands).items()}, self.cache)
        fetched = in_parallel(lambda scan: self._download(scan, bands), scans, self.threads)
        withdrawn = [scan for scan, paths in zip(scans, fetched, strict=True) if not paths]
        self._report([scan for scan in chosen if scan not in withdrawn])
        return [path for paths in fetched for path in paths]

    def only_list(self, optional_bands: Sequence[Band]) -> ListedScans:
        self._report(chosen := self._choose_scans())
        scans = [scan for scan in chosen if self.window.contains(scan.start)]
        files, needed = self._files(scans, self._with(optional_bands)), frozenset(self._files(scans, self.bands))
        return ListedScans(files, needed, self.order.own, self.settings)

    def check_beforehand(self) -> None:
        """Refuse a run's own window if the satellite made no scan in it."""
        own = self.order.own
        if any(any(self.cache.path("imagery", f"{day:%Y-%m-%d}").glob("*")) for day in steps_touching(own, DAY)):
            return
        if not any(self._list(folder) for folder in self._folders(own) if folder <= now()):
            spacecraft = self.slot.spacecraft_at(own.start)[0]
            cause = f"there is none: {spacecraft} has no {self.product} scan of that time."
            raise InputError(f"imagery for {own}", cause, absence_cure(self.settings))

    def _choose_scans(self) -> list[RemoteScan]:
        """One scan a step of the clock. Whole steps are looked at, so the choice does not depend on the window."""
        steps = Window(self.window.start.floor(self.cadence), self.window.end.ceil(self.cadence))
        folders = self._folders(steps)
        listed = [scan for scans in in_parallel(self._list, folders, self.threads) for scan in scans]
        listed = sorted((scan for scan in listed if steps.contains(scan.start)), key=lambda scan: scan.start)
        by_step = [list(scans) for _, scans in groupby(listed, key=lambda scan: scan.start.floor(self.cadence))]
        if self.product != "mesoscale":
            return [scans[0] for scans in by_step]
        return [scan for scan in in_parallel(self._best_sector, by_step, self.threads) if scan]

    def _folders(self, window: Window) -> list[pd.Timestamp]:
        return steps_touching(window, HOUR if self.slot.is_goes else pd.Timedelta(seconds=himawari.REPEAT_S))

    def _list(self, folder: pd.Timestamp) -> list[RemoteScan]:
        # GOES-17 made no CONUS scans while it ran hot, but went on with full disks.
        fall_back = self.product == "conus" and self.settings.providers.imagery_product == "auto"
        for product in [self.product, "full-disk"] if fall_back else [self.product]:
            for spacecraft in self.slot.spacecraft_at(folder):
                if self.slot.is_goes:
                    scans = goes.list_scans(self.buckets, spacecraft, product, folder)
                else:
                    scans = himawari.list_scans(self.buckets, spacecraft, folder, self.box, self.slot)
                if complete := [scan for scan in scans if scan.bands.keys() >= set(self.bands)]:
                    return complete
        return []

    def _best_sector(self, scans: list[RemoteScan]) -> RemoteScan | None:
        """Of the first scan of each mesoscale sector, the one that sees most of the region. Sectors move."""
        first = {scan.files(self.bands)[0].name.split("-")[2]: scan for scan in reversed(scans)}
        candidates = [first[sector] for sector in sorted(first)]
        shares = [self._share_seen(scan) for scan in candidates]
        return candidates[shares.index(max(shares))] if max(shares) else None

    def _share_seen(self, scan: RemoteScan) -> float:
        file = scan.files(self.bands)[0]
        self.cache.claim([cached_path(file, scan.start, self.cache)])
        if (path := self.buckets.download(file, scan.start, self.cache)) is None:
            return 0.0
        least = 1e-9  # enough to be taken if nothing is better; the reader then says what is wrong with it
        if (extent := goes.read_extent(path)) is None:
            return least
        return max(float(extent.contains(*lattice(self.box)).mean()), least) if extent.overlaps(self.box) else 0.0

    def _with(self, optional_bands: Sequence[Band]) -> list[int]:
        return sorted({*self.bands, *(BAND_NUMBERS[band] for band in optional_bands)})

    def _files(self, scans: list[RemoteScan], bands: list[int]) -> dict[str, tuple[RemoteFile, pd.Timestamp]]:
        files = [(file, scan.start) for scan in scans for file in scan.files(bands)]
        return {str(cached_path(file, start, self.cache)): (file, start) for file, start in files}

    def _report(self, found: list[RemoteScan]) -> None:
        maker = "NOAA" if self.slot.is_goes else "JMA, distributed by NOAA"
        self.order.ledger.note(f"Imagery: {self.product} scans of {self.slot.name}, by {maker}.")
        where = " over the region" if self.product == "mesoscale" else ""
        reason = f"{self.slot.name} has no {self.product} scan{where} with bands {', '.join(map(str, self.bands))}"
        for gap in uncovered(self.window, map(self._step_of, found)):
            self.order.ledger.gap("imagery", gap.start, gap.end, reason)

    def _download(self, scan: RemoteScan, bands: list[int]) -> list[Path]:
        with self.order.going_on_unless_needed([Window.around([scan.start])]):
            paths = {file: self.buckets.download(file, scan.start, self.cache) for file in scan.files(bands)}
            if all(paths[file] for file in scan.files(self.bands)):
                return [path for path in paths.values() if path]
        return []

    def _step_of(self, scan: RemoteScan) -> Window:
        """The time in which no other scan is expected."""
        steps = (self.cadence, pd.Timedelta(seconds=scan.repeat_s))
        return Window(
            min(scan.start.floor(step) for step in steps), max(scan.start.floor(step) + step for step in steps)
        )
