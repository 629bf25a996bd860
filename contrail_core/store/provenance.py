"""What a file that leaves the machine says of itself: its period, version, sources and their terms, and no path."""

import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import PurePath
from typing import Any, NamedTuple

from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.urls import map_texts
from contrail_core.read.paths import file_name, is_url
from contrail_core.store.encoding import CONVENTIONS
from contrail_core.store.partition import Partition
from contrail_core.store.record import Record

_PRODUCT = "contrail-pipeline"
_TRAINING_DATA = (
    "The shipped networks learnt from OpenContrails (Ng et al. 2023, Google Research; reported as CC BY 4.0)."
)
_FOLDER_NAME = r"(?:[^\s/\\]+|[\w'-]+(?: [\w'-]+){1,3})"  # with a suffix or more words, a sentence has gone on
_ABSOLUTE_FOLDER = rf"(?:file:/*|~|\b[A-Za-z]:)?[/\\](?:{_FOLDER_NAME}[/\\])+|~/"


class _Provider(NamedTuple):
    kind: str
    credit: str
    terms: str
    path_pattern: str = "$^"  # by which its files are known, fetched or given


_NOAA_TERMS = "open data, free to use with credit to NOAA"
_ERA5 = _Provider("weather", "ERA5; contains modified Copernicus Climate Change Service information", "CC BY 4.0")
_WEATHERS = {"era5": _ERA5, "era5t": _ERA5, "gfs": _Provider("weather", "GFS, by NOAA", _NOAA_TERMS)}
_OPENSKY = _Provider("traffic", "the OpenSky Network", "for research use; its positions may not be passed on")
_PROVIDERS = (
    _Provider("imagery", "GOES ABI, by NOAA", _NOAA_TERMS, r"OR_ABI-L\d"),
    _Provider("imagery", "Himawari AHI, by JMA", "free to use with credit to JMA", r"HS_H\d\d_"),
    _Provider("imagery", "Meteosat, by EUMETSAT", "EUMETSAT's data policy", r"MSG\d-SEVI|EUMETSAT-Darmstadt"),
    _Provider("imagery", "MODIS or VIIRS, by NASA", "open data, free to use", r"(M[OY]D021KM|V(NP|J\d)02MOD)\."),
    _Provider("traffic", "adsb.lol", "Open Database License (ODbL) 1.0", r"adsb[-_.]?lol|planes-readsb"),
)


def provenance(
    title: str, runs: Sequence[Any], period: Window | None = None, also: Sequence[Record] = ()
) -> dict[str, str]:
    """The attributes of a file made from the results `runs`, and from the further inputs that `also` records.

    Its period is that of the runs, as far as it lies within `period`.
    """
    # CoCiP's weather need not be the run's, and is owed its own credit.
    of_cocip = [run.contents.cocip for run in runs if isinstance(run.contents, Partition)]
    records = [*(run.record for run in runs), *(it.record for it in of_cocip if it), *also]
    providers, is_simulated = _providers(records), any(record.simulated for record in records)
    made_by = sorted({record.versions[_PRODUCT] for record in records if _PRODUCT in record.versions})
    detectors = sorted({record.versions["detector"] for record in records if "detector" in record.versions})
    sources = [f"{it.kind}: {it.credit}" for it in providers] + [f"detector: {it}" for it in detectors]
    terms = [f"{it.kind} ({it.credit}): {it.terms}" for it in providers]
    ours = f"{_PRODUCT} {version(_PRODUCT)}"
    attributes = CONVENTIONS | {
        "title": "SIMULATED. " * is_simulated + title,
        "source": "\n".join(["SIMULATED, not observed"] * is_simulated + sources) or "not recorded",
        "license": "\n".join([f"{_PRODUCT} adds no terms to those of the sources.", *terms]),
        "history": f"Written by {ours}" + f", from results of version {', '.join(made_by)}" * bool(made_by),
        "references": f"{ours} (Apache-2.0); its CITATION.cff says how to cite it. {_TRAINING_DATA}",
        "product_version": version(_PRODUCT),
        "simulated": str(is_simulated).lower(),
    }
    if runs:
        start, end = min(run.window.start for run in runs), max(run.window.end for run in runs)
        period = Window(max(start, period.start), min(end, period.end)) if period else Window(start, end)
    if period:
        attributes |= {"time_coverage_start": iso(period.start), "time_coverage_end": iso(period.end)}
    return without_paths(attributes, records)


def without_paths(value: Any, records: Iterable[Record] = ()) -> Any:
    """A text, or the texts in lists and dicts, with each local file named without its folders.

    The folders that the records name are found even where they hold spaces or are written as relative paths.
    """
    paths = {path.rstrip("/") for record in records for path in _paths_in(record) if not is_url(path)}
    folders = map(PurePath, {path.rpartition("/")[0] for path in paths})
    tails = {f"{PurePath(*it.parts[first:])}/" for it in folders if it.name for first in range(len(it.parts))}
    known = "|".join(map(re.escape, sorted(tails, key=len, reverse=True))) or "$^"
    # A file is known by its suffix, and a folder by its name.
    last = "|".join([r"[^/\n]*\.\w", *{re.escape(name) for name in map(file_name, paths) if "." not in name}])
    pattern = re.compile(rf"(?<![\w:/.-])(?:(?:~/|(?:\.\.?/)*)(?:{known})(?={last})|{_ABSOLUTE_FOLDER})")
    return map_texts(lambda text: pattern.sub("", text), value)


def public_record(record: Record) -> Record:
    """For a page that gets passed on: without secrets, the folders of the machine that made it, and its command."""
    return Record.model_validate(without_paths(record.as_attributes() | {"options": []}, [record]))


def sources_of(record: Record) -> Record:
    """As little of a record as `provenance` needs, for whoever keeps thousands."""
    return Record(
        inputs={kind: paths[:2] for kind, paths in record.inputs.items()},
        versions=record.versions,
        ledger=Ledger(traffic_is_opensky=record.ledger.traffic_is_opensky),
        statistics={"weather_source": record.weather_source},
        simulated=record.simulated,
    )


def _paths_in(record: Record) -> list[str]:
    sections = (section for name, section in record.settings.items() if name != "tables")  # Europe/Paris is no path
    lists = [it if isinstance(it, list) else [it] for section in sections for it in section.values()]
    return [path for paths in (*lists, *record.inputs.values()) for path in paths if isinstance(path, str)]


def _providers(records: Sequence[Record]) -> list[_Provider]:
    """Each once. Of the files that no provider is known for, the first is named."""
    known: dict[_Provider, None] = {}
    given: dict[str, dict[str, None]] = {}
    for record in records:
        told = {
            "weather": _WEATHERS.get(record.weather_source),
            "traffic": record.ledger.traffic_is_opensky and _OPENSKY,
        }
        for kind, paths in record.inputs.items():
            for path in paths:
                named = (it for it in _PROVIDERS if it.kind == kind and re.search(it.path_pattern, path))
                if provider := told.get(kind) or next(named, None):
                    known[provider] = None
                else:
                    given.setdefault(kind, {})[path] = None
    own = [
        _Provider(
            kind,
            file_name(next(iter(paths))) + " and others" * (len(paths) > 1),
            "given by the user, under the terms of whoever made it",
        )
        for kind, paths in given.items()
    ]
    return sorted([*known, *own])
