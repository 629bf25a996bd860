"""Sort files into scans, reading as little of them as possible."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Window, describe_lack, iso, utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.gridded import netcdf_engine
from contrail_core.read.imagery import abi_files, cf_files
from contrail_core.read.imagery.cf_channels import distinct_name, find_channels, require_wavelengths, wavelengths_of
from contrail_core.read.imagery.channels import list_channels, nearest_channels, require_bands
from contrail_core.read.imagery.names import USUAL_READERS, NamedFile, load_product, recognise
from contrail_core.read.imagery.satpy_files import as_dataset, open_reader
from contrail_core.read.imagery.scan import CF_READER, Scan
from contrail_core.read.paths import blaming, expand, is_url, name_given, sort_given

_SAME_SCAN = pd.Timedelta(seconds=10)  # satpy's own tolerance between the channels of a scan
_SERIES_FIELDS = ("platform_shortname", "platform_indicator", "satid", "spacecraft_id", "scene_abbr", "area", "service")
_PART_FIELDS = ("segment", "count_in_repeat_cycle", "chid", "datasets")
_FORMATS = "Give satellite files under their original names, or CF NetCDF with toa_brightness_temperature variables."


def find_scans(
    paths: Any,
    bands: Sequence[Band],
    settings: Settings,
    ledger: Ledger,
    window: Window | None = None,
    optional_bands: Sequence[Band] = (),
    listed: Mapping[str, pd.Timestamp] | None = None,
) -> list[Scan]:
    """The scans that have all the bands, in time order and at most one a second. No pixel is read.

    `paths` is a path, an xarray Dataset or a satpy Scene, or a list of them. Files that a provider has `listed`,
    each with its scan's start, need not exist yet.
    """
    wanted = {*bands, *optional_bands, *ASH_BANDS}
    candidates = _gather(paths, wanted, settings, ledger, listed or {})
    check_times(name_given(paths), "imagery", [candidate.time for candidate in candidates], window, settings)
    candidates = [candidate for candidate in candidates if window is None or window.contains(candidate.time)]
    scans = one_at_a_time(_complete(candidates, bands, wanted, ledger), ledger)
    record_pauses(scans, ledger)
    return scans


def check_times(
    source: str, kind: str, times: Sequence[pd.Timestamp], window: Window | None, settings: Settings
) -> None:
    """Refuse frames of which none, or too many, lie in the window."""
    count = sum(window is None or window.contains(time) for time in times)
    if window and not count:
        cause = f"{describe_lack(times, window)}, but {kind} is needed from {window}."
        raise InputError(source, cause, f"Give {kind} of that time, or leave out the dates to use what there is.")
    if count > (limit := settings.limits.max_frames):
        cure = "Work through it day by day, or raise limits.max_frames."
        raise InputError(source, f"holds {count:,} frames, over the limit of {limit:,}.", cure)


def recognise_usual(path: str) -> NamedFile | None:
    """An ABI file that was saved again as classic NetCDF keeps its name, but is CF like any other."""
    file = recognise(path, usual_only=True)
    is_local_abi = file and file.product.reader in abi_files.READERS and not is_url(path)
    return None if is_local_abi and netcdf_engine(path) in ("scipy", "netcdf4") else file


def _scan_time(files: Sequence[NamedFile]) -> pd.Timestamp:
    """From the names where they tell: those of SEVIRI give the scan's end, and AHI's sectors share the disk's."""
    if all("start_time" in file.fields and file.fields.get("area", "FLDK") == "FLDK" for file in files):
        return utc(min(file.fields["start_time"] for file in files)).floor("s")
    with open_reader(files[0].product.reader, [file.path for file in files]) as reader:
        return utc(reader.start_time).floor("s")


def _gather(
    given: Any, wanted: set[Band], settings: Settings, ledger: Ledger, listed: Mapping[str, pd.Timestamp]
) -> list[Scan]:
    source, (paths, objects) = name_given(given), sort_given(given)
    named, others = [], []
    in_cf = [one for name, item in objects.items() for one in _held_candidates(name, item, wanted, settings)]
    failures: list[InputError] = []
    for path in paths if listed else expand(paths):
        try:
            if file := recognise(path, usual_only=True) if listed else recognise_usual(path):
                named.append(file)
            elif found := _cf_candidates(path, settings):
                in_cf += found
            elif file := recognise(path):
                named.append(file)
            else:
                others.append(path)
        except InputError as error:
            failures.append(error)
    candidates = _merge_cf(in_cf)
    for group in _group_by_scan(named):
        try:
            candidates.append(_named_candidate(group, listed.get(group[0].path) or _scan_time(group), wanted, ledger))
        except InputError as error:
            failures.append(error)
    if not candidates:
        raise failures[0] if failures else InputError(source, "holds no imagery that can be recognised.", _FORMATS)
    for failure in failures:
        ledger.warn(f"Left out {failure.source}: it {failure.cause}")
        ledger.drop("imagery: unreadable file", 1)
    if others:
        ledger.warn(f"Left out {len(others)} file(s) that are not imagery, such as {others[0]}.")
        ledger.drop("imagery: file of another kind", len(others))
    return sorted(candidates, key=lambda candidate: (candidate.time, _preference(candidate)))


def _preference(scan: Scan) -> tuple[int, str]:
    return (*USUAL_READERS, scan.reader).index(scan.reader), scan.series


def _cf_candidates(path: str, settings: Settings) -> list[Scan]:
    with blaming(path):
        if not netcdf_engine(path):
            return []
    with cf_files.open_cf(path) as dataset:
        return _candidates_in(path, dataset, settings)


def _held_candidates(source: str, given: Any, wanted: set[Band], settings: Settings) -> list[Scan]:
    """Each holds the wanted channels alone, so that no others are ever computed."""
    dataset = as_dataset(source, given)
    channels = find_channels(dataset)
    chosen = {name for band, name in nearest_channels(wavelengths_of(channels)).items() if band in wanted}
    unused = {one.values.name for one in channels} - {one.values.name for one in channels if one.name in chosen}
    return _candidates_in(source, dataset.drop_vars(unused) if chosen else dataset, settings, held=True)


def _candidates_in(source: str, dataset: xr.Dataset, settings: Settings, held: bool = False) -> list[Scan]:
    if not (channels := find_channels(dataset)):
        return []
    wavelengths_um = require_wavelengths(source, channels)
    scans = cf_files.list_scans(source, dataset, channels[0].values, settings, held)
    return [replace(scan, channels_um=wavelengths_um) for scan in scans]


def _merge_cf(scans: list[Scan]) -> list[Scan]:
    """Join files that each hold some channels of the same images."""
    merged: list[Scan] = []
    latest: dict[str, int] = {}
    for scan in sorted(scans, key=lambda scan: scan.time):
        old = merged[latest[scan.series]] if scan.series in latest else None
        if old is None or scan.time - old.time > _SAME_SCAN:
            latest[scan.series] = len(merged)
            merged.append(scan)
        elif set(scan.channels_um.values()) <= set(old.channels_um.values()):
            merged.append(scan)
        else:
            added = {distinct_name(name, um, old.channels_um): um for name, um in scan.channels_um.items()}
            files, held = old.files + scan.files, {**old.held, **scan.held}
            merged[latest[scan.series]] = replace(old, files=files, held=held, channels_um={**old.channels_um, **added})
    return merged


def _series(file: NamedFile) -> str:
    return " ".join(str(file.fields[name]) for name in _SERIES_FIELDS if file.fields.get(name))


def _group_by_scan(files: list[NamedFile]) -> Iterator[list[NamedFile]]:
    by_series: dict[tuple, list[tuple[pd.Timestamp, NamedFile]]] = defaultdict(list)
    for file in files:
        if (time := file.fields.get("start_time", file.fields.get("end_time"))) is None:
            yield [file]
        elif "repeat_cycle_in_day" in file.fields:
            # FCI names each strip of a disk after its own start.
            cycle = (time.date(), file.fields["repeat_cycle_in_day"])
            by_series[file.product.reader, _series(file), cycle].append((utc(time.date()), file))
        else:
            by_series[file.product.reader, _series(file), None].append((utc(time), file))
    for timed in by_series.values():
        groups: list[tuple[pd.Timestamp, list[NamedFile]]] = []
        for time, file in sorted(timed, key=lambda pair: pair[0]):
            if not groups or time - groups[-1][0] > _SAME_SCAN:
                groups.append((time, []))
            groups[-1][1].append(file)
        yield from (group for _, group in groups)


def _named_candidate(group: list[NamedFile], time: pd.Timestamp, wanted: set[Band], ledger: Ledger) -> Scan:
    """Keeps the newest issue of each file, and only the files that hold something wanted."""
    product = group[0].product
    by_age = sorted(group, key=lambda file: str(file.fields.get("creation_time", file.fields.get("processing_time"))))
    newest = {(file.file_type, *map(file.fields.get, _PART_FIELDS)): file for file in by_age}.values()
    if len(newest) < len(group):
        ledger.drop("imagery: older copy of a file", len(group) - len(newest))
    names = {name for band, name in product.channels.items() if band in wanted}
    useful = [file for file in newest if file.channels & names]
    useful += [file for file in newest if file.file_type in product.companions and file not in useful]
    files = tuple(file.path for file in useful or newest)
    channels_um = {name: product.wavelengths_um[name] for file in group for name in file.channels}
    return Scan(time, files, None, product.reader, _series(group[0]), channels_um=channels_um)


def _complete(candidates: list[Scan], bands: Sequence[Band], wanted: set[Band], ledger: Ledger) -> list[Scan]:
    scans, incomplete = [], []
    for scan in candidates:
        wavelengths_um = scan.channels_um if scan.reader == CF_READER else load_product(scan.reader).wavelengths_um
        try:
            require_bands(scan.files[0], bands, wavelengths_um, scan.channels_um.keys())
        except InputError as error:
            incomplete.append((scan.time, error))
            continue
        used = {name for band, name in nearest_channels(wavelengths_um).items() if band in wanted}
        ledger.note(f"Imagery ({scan.reader}): using {list_channels(wavelengths_um, used & scan.channels_um.keys())}.")
        scans.append(scan)
    if not scans:
        raise incomplete[0][1]
    times = {scan.time for scan in scans}
    for time, failure in incomplete:
        if time not in times:
            ledger.gap("imagery", time, time, f"{failure.source} {failure.cause}")
    return scans


def one_at_a_time(scans: list[Scan], ledger: Ledger) -> list[Scan]:
    """A frame is known by its time, so of two scans in one second the preferred format is kept."""
    kept: dict[pd.Timestamp, Scan] = {}
    for scan in scans:
        first = kept.setdefault(scan.time, scan)
        if first is not scan:
            ledger.drop("imagery: second scan at the same time", 1)
            if first.series != scan.series:
                ledger.warn(f"Left out {scan.files[0]}: another view starts at {iso(scan.time)}. Give it its own run.")
    return list(kept.values())


def record_pauses(scans: list[Scan], ledger: Ledger) -> None:
    """Scans that are absent from an otherwise regular series of one view."""
    times = pd.Series([scan.time for scan in scans])
    cadence = times.diff().quantile(0.5, interpolation="lower")
    if len(scans) < 4 or len({scan.series for scan in scans}) > 1 or cadence > pd.Timedelta(hours=1):
        return
    recorded = [(gap.start, gap.end) for gap in ledger.gaps if gap.kind == "imagery"]
    inside = [span for span in recorded if scans[0].time < span[0] < scans[-1].time]
    for (_, before), (after, _) in pairwise(sorted([*zip(times, times, strict=True), *inside])):
        if after - before >= 1.75 * cadence:
            first = before + cadence
            ledger.gap("imagery", first, max(after - cadence, first), "no usable file was given.")
