"""Find secrets: in the environment, and then in the clients' own files."""

import configparser
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.base.urls import without_secrets

SECRET_NAMES = (
    "CDSAPI_KEY",
    "EUMETSAT_CONSUMER_KEY",
    "EUMETSAT_CONSUMER_SECRET",
    "OPENSKY_USERNAME",
    "OPENSKY_PASSWORD",
    "OPENSKY_TRINO_USERNAME",
    "OPENSKY_TRINO_PASSWORD",
    "OPENSKY_CLIENT_ID",
    "OPENSKY_CLIENT_SECRET",
)
CDS_URL = "https://cds.climate.copernicus.eu/api"

_TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*")  # OpenSky's are JSON web tokens


@dataclass(frozen=True)
class Login:
    name: str = field(repr=False)
    secret: str = field(repr=False)


def redact(text: object) -> str:
    """A provider's or a library's words, made safe for a log."""
    words = _TOKEN.sub("***", without_secrets(str(text)))
    for find in (cds_key, eumetsat_key, opensky_account, opensky_api_client):
        with suppress(InputError):
            if found := find():
                words = words.replace(found.secret if isinstance(found, Login) else str(found), "***")
    return " ".join(words.split())[:400]


def cds_key() -> str | None:
    key = _secret("CDSAPI_KEY") or _cdsapirc().get("key", "")
    _check_characters(key, "the CDS key", "CDSAPI_KEY")
    return key or None


def cds_url(settings: Settings) -> str:
    return (settings.providers.cds_url or os.environ.get("CDSAPI_URL") or _cdsapirc().get("url") or CDS_URL).rstrip("/")


def eumetsat_key() -> Login | None:
    """The consumer key and secret."""
    variables = "EUMETSAT_CONSUMER_KEY", "EUMETSAT_CONSUMER_SECRET"
    if login := _login(*variables) or _eumdac_login():
        _check_characters(login.name + login.secret, "EUMETSAT's key or secret", " and ".join(variables))
    return login


def _eumdac_login() -> Login | None:
    """`eumdac set-credentials` saves them with a comma between."""
    path = Path(os.environ.get("EUMDAC_CONFIG_DIR", "~/.eumdac"), "credentials").expanduser()
    key, _, secret = (part.strip() for part in _read(path).partition(","))
    if bool(key) != bool(secret):
        raise InputError(path, "does not hold a key and a secret.", "Write it again with eumdac set-credentials.")
    return Login(key, secret) if key else None


def opensky_account() -> Login | None:
    """The user name and password for the history database."""
    return (
        _login("OPENSKY_TRINO_USERNAME", "OPENSKY_TRINO_PASSWORD")
        or _login("OPENSKY_USERNAME", "OPENSKY_PASSWORD")
        or _pyopensky_login("trino", "username", "password")
        or _pyopensky_login("default", "username", "password")
    )


def opensky_api_client() -> Login | None:
    """The OAuth2 client for live states."""
    return _login("OPENSKY_CLIENT_ID", "OPENSKY_CLIENT_SECRET") or _pyopensky_login(
        "default", "client_id", "client_secret"
    )


def _check_characters(key: str, what: str, variables: str) -> None:
    """A client's error would spell out such a key, with escapes that `redact` does not know."""
    if not (key.isascii() and key.isprintable()):
        raise InputError(what, "holds characters that no key has.", f"Copy it again into {variables}.")


def _secret(name: str) -> str:
    return os.environ.get(name, "").strip()


def _login(name_variable: str, secret_variable: str) -> Login | None:
    name, secret = _secret(name_variable), _secret(secret_variable)
    if bool(name) != bool(secret):
        given, lacking = (name_variable, secret_variable) if name else (secret_variable, name_variable)
        raise InputError(given, f"is set, but {lacking} is not.", "Set both, or neither.")
    return Login(name, secret) if name else None


def _cdsapirc() -> dict[str, str]:
    lines = _read(Path(os.environ.get("CDSAPI_RC", "~/.cdsapirc")).expanduser()).splitlines()
    return {name.strip(): value.strip().strip("'\"") for name, _, value in (line.partition(":") for line in lines)}


def _pyopensky_login(section: str, name_option: str, secret_option: str) -> Login | None:
    # Importing pyopensky to ask it would write a settings file and purge its cache.
    path = platformdirs.user_config_path("pyopensky") / "settings.conf"
    parser = configparser.ConfigParser(interpolation=None)
    try:
        parser.read_string(_read(path))
    except configparser.Error:
        raise InputError(path, "is not a valid pyopensky settings file.", "Mend it, or remove it.") from None
    name, secret = (parser.get(section, option, fallback="") for option in (name_option, secret_option))
    return Login(name, secret) if name and secret else None


def _read(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror}).", "Mend its permissions, or remove it.") from None
    return raw.decode(json.detect_encoding(raw), errors="replace")
