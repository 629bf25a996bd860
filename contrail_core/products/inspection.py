"""Say what a file or a store is, and what it covers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

from contrail_core.base.geometry.extent import iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights.traffic import describe_traffic
from contrail_core.read.archives import group_split_archives, report_others, unpack
from contrail_core.read.detections import describe_detections
from contrail_core.read.paths import NETCDF_MARKS, WrongKindError, expand, is_url, is_zarr
from contrail_core.read.weather import describe_weather
from contrail_core.read.weather.opening import is_gridded
from contrail_core.store.layout import FORMAT_NAME, Location
from contrail_core.store.reading import open_store

Description = dict[str, Any]


def describe_all(paths: Sequence[str], settings: Settings, ledger: Ledger) -> Iterator[Description]:
    """One description a file. In a folder, files that are no input are passed over."""
    for path in paths:
        groups, others = group_split_archives(expand([path])), []
        for parts in groups:
            try:
                yield _describe_store(parts[0]) if _is_store(parts[0]) else _describe_input(parts, settings)
            except WrongKindError as error:
                others.append(error)
        report_others(path, len(others) < len(groups), others, ledger)


def _is_store(path: str) -> bool:
    return is_zarr(path) and (Location(path).read_attributes() or {}).get("format") == FORMAT_NAME


def _describe_store(path: str) -> Description:
    """What a store holds, and what the runs that wrote it noted and warned of."""
    store = open_store(path)
    partitions = store.partitions
    ledgers = [partition.record.ledger for partition in partitions]
    gaps = [f"No {gap.kind} from {iso(gap.start)} to {iso(gap.end)}: {gap.reason}" for it in ledgers for gap in it.gaps]
    warnings = list(dict.fromkeys([text for ledger in ledgers for text in ledger.warnings] + gaps))
    return {
        "path": path,
        "kind": "store",
        "start": iso(partitions[0].window.start) if partitions else None,
        "end": iso(max(partition.window.end for partition in partitions)) if partitions else None,
        "bbox": list(partitions[-1].box.bounds) if partitions else None,
        "partitions": len(partitions),
        "detections": sum(len(partition.table("detections", ["detection_id"])) for partition in partitions),
        "contrails": len(store.table("contrails")),
        "flights": len(store.table("flights")),
        "simulated": any(partition.record.simulated for partition in partitions),
        "notes": [*dict.fromkeys(text for ledger in ledgers for text in ledger.notes), *warnings],
        "warnings": warnings,
        "problem": None,
    }


def _describe_input(parts: Sequence[str], settings: Settings) -> Description:
    """`path`, `kind`, `start`, `end`, `bbox`, what is particular to the kind, `notes`, and `problem` or None.

    `warnings` repeats those of the notes that a run gives as warnings.
    """
    refusals = {}
    for kind, describer in _candidates(parts, settings):
        ledger = Ledger()
        try:
            found = describer(ledger)
        except WrongKindError as error:
            refusals[kind] = error
            continue
        warnings = [*ledger.warnings, *found.get("warnings", [])]
        notes = list(dict.fromkeys([*ledger.notes, *ledger.warnings, *found.get("notes", []), *warnings]))
        extent = {name: found.get(name) for name in ("start", "end", "bbox")}
        remarks = {"notes": notes, "warnings": warnings, "problem": found.get("problem")}
        return {"path": parts[0], "kind": kind} | extent | found | remarks
    refusal = refusals.get("weather") or next(iter(refusals.values()))
    cause = f"is not imagery, weather, traffic or detections: it {refusal.cause}"
    raise WrongKindError(parts[0], cause, refusal.cure)


def _candidates(parts: Sequence[str], settings: Settings) -> Iterator[tuple[str, Callable[[Ledger], Description]]]:
    """Tables are tried before imagery, whose readers take seconds to load."""
    path = parts[0]
    head = b"" if is_zarr(path) else _first_bytes(parts, settings)
    gridded = is_zarr(path) or is_gridded(head)
    tables = [
        ("traffic", lambda ledger: describe_traffic(parts, settings, ledger)),
        ("detections", lambda ledger: describe_detections(path, settings, ledger)),
    ]
    if not gridded:
        yield from tables[::-1] if b"feature" in head.replace(b"\0", b"").lower() else tables
    from contrail_core.read import imagery, masks

    if imagery.is_imagery(path):
        yield "imagery", lambda _: imagery.describe_imagery(path, settings)
    elif gridded and masks.is_masks(path):
        yield "masks", lambda _: masks.describe_masks(path, settings)
    elif gridded:
        if head.startswith(NETCDF_MARKS) and not is_url(path):
            yield from tables
        yield "weather", lambda ledger: describe_weather(path, settings, ledger)


def _first_bytes(parts: Sequence[str], settings: Settings) -> bytes:
    with closing(unpack(parts, settings.limits)) as members:
        return next((member.head() for member in members), b"")
