"""Gather settings from a file, the environment and options, and explain what is wrong with them."""

import difflib
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from contrail_core.base.errors import InputError
from contrail_core.base.settings.root import Settings

_PREFIX = "contrail_"


def load_settings(config: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Defaults, then the file (TOML, YAML or JSON), then `CONTRAIL_SECTION__NAME` variables, then `overrides`.

    Args:
        config: The path of a settings file, as `contrail settings` prints one.
        overrides: Values by dotted name, or nested by section. A value of None is passed over.

    Returns:
        The frozen settings, by section. A name ends in its unit, as in `advection.max_age_s`.

    Examples:
        >>> cc.load_settings(overrides={"attribution.method": "chevallier"}).attribution.method
        'chevallier'
    """
    layers = [(str(config), _read_file(Path(config)))] if config else []
    layers += [("the environment", _read_environment()), ("the options", overrides or {})]
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for origin, layer in layers:
        for name, value in _flatten(layer):
            _check_name(name, origin)
            if "\ufffd" in str(value):
                raise InputError(origin, f"the setting {name} is in an unknown code page.", "Save the file as UTF-8.")
            values[name], origins[name] = value, origin
    try:
        return Settings.model_validate(_nest(values))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        name = next((name for name in values if f"{place}.".startswith(f"{name}.")), place)
        raise InputError(
            origins.get(name, config or "the settings"),
            f"the setting {name} cannot be {values.get(name, fault['input'])!r}: {fault['msg']}.",
            "Correct it (decimals take a point); `contrail settings` lists all settings.",
        ) from None


def describe_settings(model: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Each setting's dotted name, value and meaning."""
    values = model.model_dump(mode="json")
    for name, field in type(model).model_fields.items():
        if isinstance(section := getattr(model, name), BaseModel):
            yield from describe_settings(section, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", values[name], " ".join((field.description or "").split())


@cache
def _known_names() -> list[str]:
    return [name for name, _, _ in describe_settings(Settings())]


def _read_file(path: Path) -> Mapping[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror}).", "Give --config a settings file.") from None
    try:
        # A legacy code page is harmless in comments; it is refused in values, where it would be a guess.
        text = "\n".join(raw.decode(json.detect_encoding(raw), errors="replace").rstrip("\x1a").splitlines())
        parsers: dict[str, Any] = {".json": json.loads, ".yaml": yaml.safe_load, ".yml": yaml.safe_load}
        content = parsers.get(path.suffix.lower(), tomllib.loads)(text) or {}
    except (ValueError, yaml.YAMLError) as error:
        cure = "Save it as UTF-8 and mend that line; `contrail settings` prints a valid file."
        raise InputError(path, f"is not a valid settings file: {error}.", cure) from None
    if not isinstance(content, dict):
        raise InputError(path, "holds no sections of settings.", "`contrail settings` prints a valid file.")
    return content


def _read_environment() -> dict[str, Any]:
    source = EnvSettingsSource(
        cast(type[BaseSettings], Settings), env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
    )
    # A CONTRAIL_WEATHER is the user's own variable. A misspelt section would be passed over in silence.
    source.env_vars = {
        name: text for name, text in source.env_vars.items() if name.startswith(_PREFIX) and "__" in name
    }
    for name in source.env_vars:
        _check_name(name.removeprefix(_PREFIX).replace("__", "."), "the environment")
    try:
        return source()
    except SettingsError as error:
        raise InputError("the environment", f"{error}: {error.__cause__}.", "Write lists and tables as JSON.") from None


def parse_value(text: str) -> Any:
    """A setting typed as text: lists and tables are JSON, and pydantic converts the rest."""
    try:
        return json.loads(text) if text.startswith(("[", "{")) else text
    except ValueError:
        return text


def _flatten(layer: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in layer.items():
        name = prefix + str(key).strip().lower().replace("-", "_")
        if isinstance(value, Mapping) and name not in _known_names() and (value or name in Settings.model_fields):
            yield from _flatten(value, f"{name}.")
        elif value is not None:
            yield name, value


def _check_name(name: str, origin: str) -> None:
    known = _known_names()
    if name in known:
        return
    in_other_section = [other for other in known if other.rpartition(".")[2] == name.rpartition(".")[2]]
    close = difflib.get_close_matches(name, in_other_section or known, n=1, cutoff=0 if in_other_section else 0.5)
    cure = f"Did you mean {close[0]}?" if close else "`contrail settings` lists all settings."
    raise InputError(origin, f"there is no setting {name}.", cure)


def _nest(values: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for name, value in values.items():
        section, _, leaf = name.partition(".")
        nested.setdefault(section, {})[leaf] = value
    return nested
