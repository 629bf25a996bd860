"""Remove the credentials that a URL can carry: a login before the host, or anything in the query."""

import re
from typing import Any, TypeVar

Value = TypeVar("Value")

# A URL ends at a space, or at the quote that closes a string of JSON.
_CHARACTER = r'(?:(?!\\?"(?:[,:}\]\s]|$))(?>\\[\\"]|\S))'
_SCHEME = r"(?P<scheme>\b[a-z][a-z0-9+.-]{1,30}):(?P<slashes>//?)"  # a Path keeps only one slash
_NO_PORT = r"(?!\d*(?:[/?#\s]|$|[^\w\s@]+(?:\s|$)))"
_PASSWORD = rf"{_NO_PORT}(?:{_CHARACTER}| )*?@(?:(?:(?!\?){_CHARACTER})*@)?"  # unescaped, it may hold anything, even @
_LOGIN = re.compile(rf"{_SCHEME}(?:[^\s/?#:\[]*:{_PASSWORD}|(?P<name>(?:(?![/?#]){_CHARACTER})*)@)", re.IGNORECASE)
_QUERY = re.compile(
    rf"{_SCHEME}(?P<place>(?:(?![?#]){_CHARACTER})*)(?P<query>[?#]{_CHARACTER}+)(?<![.,:;)'])", re.IGNORECASE
)
_TELLING_PARAMETER = re.compile(
    r"://.*[?&;][\w.-]*(signature|sig|token|key|secret|pass(word|wd)?|pwd|auth|credentials?)=", re.IGNORECASE
)


def without_secrets(value: Value) -> Value:
    """A text, or the texts in lists and dicts, with every URL cut down to its address.

    The whole query goes, since any of its parameters may be a secret.
    """
    cleaned: Any = value
    if isinstance(value, str):
        cleaned = _QUERY.sub(_without_query, _LOGIN.sub(_without_login, value)) if ":/" in value else value
    elif isinstance(value, dict):
        cleaned = {without_secrets(key): without_secrets(item) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        cleaned = (list if isinstance(value, list) else tuple)(map(without_secrets, value))
    return cleaned


def has_secret(url: str) -> bool:
    """Whether it surely carries one. Other queries may be harmless, as `?download=1` is."""
    return _LOGIN.sub(_without_login, url) != url or bool(_TELLING_PARAMETER.search(url))


def _without_login(url: re.Match[str]) -> str:
    """Outside HTTP, a name without a password is part of the address, as in abfs://container@account."""
    is_address = url["name"] is not None and ":" not in url["name"] and not _is_http(url)
    return url[0] if is_address else f"{url['scheme']}:{url['slashes']}"


def _without_query(url: re.Match[str]) -> str:
    """Outside HTTP, a question mark may belong to a glob."""
    return url[0].removesuffix(url["query"]) if _is_http(url) or "=" in url["query"] else url[0]


def _is_http(url: re.Match[str]) -> bool:
    return "http" in url["scheme"].lower()
