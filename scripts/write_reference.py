"""Write the manual's reference pages from the code. They are committed, so that they can be read on a forge."""

import dataclasses
import inspect
import json
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from enum import EnumType
from itertools import groupby
from pathlib import Path
from typing import Any

import typer

import contrail_core
from contrail_core.base.columns import TABLES
from contrail_core.base.settings import Settings
from contrail_core.base.settings.loading import describe_settings
from flows.cli import app

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_GENERATED = "<!-- Written by scripts/write_reference.py, which `make reference` runs. Change the code, not this. -->"
_ROWS = {
    "detections": "One row for each sighting: one contrail in one frame.",
    "contrails": "One row for each contrail, over all its sightings.",
    "flights": "One row for each flight that was in view or is named. The traffic's own columns follow these.",
    "waypoints": "The paths of the flights that are named or are a runner-up.",
    "frames": "One row for each frame that was looked at.",
    "stretches": "One row for each minute of flight.",
    "rivals": "One row for each explanation of each contrail.",
    "cocip": "Counts behind `WholeLife.by_age`: one row for each source and age, once CoCiP has run.",
}


def library_page() -> Iterator[str]:
    yield "# Library\n"
    yield "[The library](../library.md) is the guide to these names. The examples run after `make demo`, with"
    yield "`import contrail_core as cc`, and with `found` and `result` as `detect` and `attribute` return them.\n"
    things = {name: getattr(contrail_core, name) for name in contrail_core.__all__}
    yield "## Functions\n"
    for name, function in things.items():
        if inspect.isfunction(function):
            yield from _function(f"### {name}", f"cc.{name}", function)
    yield "## Values and results\n"
    for name, kind in things.items():
        if inspect.isclass(kind):
            yield from _class(name, kind, set(filter(inspect.isclass, things.values())))


def _function(heading: str, name: str, function: Callable[..., Any]) -> Iterator[str]:
    signature = inspect.signature(function)
    plain = [it.replace(annotation=it.empty) for it in signature.parameters.values() if it.name != "self"]
    yield f"{heading}\n\n`{name}{inspect.Signature(plain)}`\n"
    summary, *parts = re.split(r"^(Args|Returns|Raises|Examples):\n", inspect.getdoc(function) or "", flags=re.M)
    yield summary.strip() + "\n"
    for title, indented in zip(parts[::2], parts[1::2], strict=True):
        text = textwrap.dedent(indented).strip()
        if title == "Args":
            entries = (entry.split(": ", 1) for entry in re.split(r"\n(?=\w)", text))
            yield from _table(["parameter", "meaning"], ([f"`{name}`", meaning] for name, meaning in entries))
        else:
            yield f"```pycon\n{text}\n```\n" if title == "Examples" else f"**{title}:** {text}\n"


def _class(name: str, kind: type, public: set[type]) -> Iterator[str]:
    if name != kind.__name__:
        yield f"### {name}\n\nAnother name for [`{kind.__name__}`](#{kind.__name__.lower()}).\n"
        return
    yield f"### {name}\n\n{inspect.getdoc(kind)}\n"
    if not dataclasses.is_dataclass(kind):
        return
    if base := next((it for it in kind.__mro__[1:] if it in public), None):
        yield f"It has all that [`{base.__name__}`](#{base.__name__.lower()}) has.\n"
    own = {key: it for key, it in inspect.getmembers(kind) if not key.startswith("_") and not hasattr(base, key)}
    documented = {key: it.__doc__ for key, it in own.items() if isinstance(it, property) and it.__doc__}
    for owner in (it for it in kind.__mro__[:-1] if not (base and issubclass(base, it))):
        documented |= dict(re.findall(r'^    (\w+): .*\n    """(.*?)"""', inspect.getsource(owner), re.M))
    if documented:
        yield from _table(["attribute", "meaning"], ([f"`{key}`", text] for key, text in sorted(documented.items())))
    for key, method in own.items():
        if inspect.isfunction(method) and method.__doc__:
            yield from _function(f"#### {name}.{key}", key, method)


def commands_page() -> Iterator[str]:
    yield "# Commands\n\n`contrail COMMAND --help` prints the same.\n"
    yield from _commands("contrail", typer.main.get_command(app))


def _commands(name: str, command: Any) -> Iterator[str]:
    if below := getattr(command, "commands", None):
        for word, other in below.items():
            yield from _commands(f"{name} {word}", other)
        return
    yield f"## {name}\n\n{inspect.cleandoc(command.help or '')}\n"
    yield from _table(["argument or option", "meaning"], map(_option, command.params))


def _option(parameter: Any) -> list[str]:
    kind = parameter.type_descriptor.annotation
    value = parameter.metavar or ("" if kind is bool else parameter.name.upper())
    flags = [] if parameter.param_type_name == "argument" else [" / ".join(parameter.opts + parameter.secondary_opts)]
    meaning = [parameter.help or ""]
    if isinstance(kind, EnumType):
        meaning.append("One of " + ", ".join(f"`{choice.value}`" for choice in kind) + ".")
    if parameter.required:
        meaning.append("Required.")
    elif parameter.default is not None and kind is not bool:
        meaning.append(f"By default `{getattr(parameter.default, 'value', parameter.default)}`.")
    return [f"`{' '.join([*flags, value]).strip()}`", " ".join(meaning)]


def settings_page() -> Iterator[str]:
    yield "# Settings\n\n[Operating](../operating.md) says how to set them. A name ends in its unit.\n"
    for section, entries in groupby(describe_settings(Settings()), lambda entry: entry[0].partition(".")[0]):
        yield f"## {section}\n"
        rows = (
            # The cache's default depends on the user.
            [f"`{name}`", "" if value is None or name == "cache.directory" else f"`{json.dumps(value)}`", meaning]
            for name, value, meaning in entries
        )
        yield from _table(["setting", "default", "meaning"], rows)


def columns_page() -> Iterator[str]:
    yield "# Columns\n\nThe tables of a result, of a [store](../store.md) and of its exports. Times are UTC.\n"
    for table, schema in TABLES.items():
        yield f"## {table}\n\n{_ROWS[table]}\n"
        rows = ([f"`{name}`", it.kind.name.lower(), it.units, it.meaning] for name, it in schema.items())
        yield from _table(["column", "type", "unit", "meaning"], rows)


def _table(header: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    for row in (header, ["---"] * len(header), *rows):
        yield "| " + " | ".join(" ".join(cell.split()).replace("|", " or ") for cell in row) + " |"
    yield ""


def pages() -> dict[Path, str]:
    writers = {"library": library_page, "commands": commands_page, "settings": settings_page, "columns": columns_page}
    return {FOLDER / f"{name}.md": "\n".join([*write(), _GENERATED, ""]) for name, write in writers.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
