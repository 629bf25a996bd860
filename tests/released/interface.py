"""All that programs may rely on. `python -m tests.released.interface` adds what is new to the list that is kept."""

import inspect
import json
from pathlib import Path
from typing import get_args

import typer

import contrail_core
from contrail_core.base.columns import TABLES
from contrail_core.base.settings import Settings
from contrail_core.base.settings.loading import describe_settings
from flows.backfill import backfill, daily
from flows.cli import app
from flows.run import run

KEPT = Path(__file__).with_name("interface.json")


def _choices(parameter):
    return [it for it in get_args(parameter.type_descriptor.annotation) if isinstance(it, str)]


def _commands(command, words=()):
    name = " ".join(("contrail", *words))
    yield name
    arguments = [it for it in command.params if it.param_type_name == "argument"]
    for parameter in command.params:
        is_argument = parameter in arguments
        for flag in [f"argument {arguments.index(parameter) + 1}"] if is_argument else parameter.opts:
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in _choices(parameter))
            if not parameter.required:
                yield f"{name} without {flag}"
        yield from (f"{name} {flag}" for flag in parameter.secondary_opts)
    for word, below in getattr(command, "commands", {}).items():
        yield from _commands(below, (*words, word))


def _parameters(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name} in place {place + 1})"
        if parameter.default is not parameter.empty:
            yield f"{name}(without {parameter.name})"


def _public_names():
    for name in contrail_core.__all__:
        thing = getattr(contrail_core, name)
        yield from _parameters(name, thing) if inspect.isfunction(thing) else [name]


def todays_interface():
    parts = {
        "commands": _commands(typer.main.get_command(app)),
        "flows": (line for flow in (run, backfill, daily) for line in _parameters(flow.name, flow.fn)),
        "settings": (name for name, _, _ in describe_settings(Settings())),
        "columns": (
            f"{table}.{name}: {field.kind.dtype} {field.units}".strip()
            for table, schema in TABLES.items()
            for name, field in schema.items()
        ),
        "names": _public_names(),
    }
    return {part: sorted(set(lines)) for part, lines in parts.items()}


if __name__ == "__main__":
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    joined = {part: sorted({*lines, *kept.get(part, ())}) for part, lines in todays_interface().items()}
    KEPT.write_text(json.dumps(joined, indent=1) + "\n")
