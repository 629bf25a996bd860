"""Remove the credentials that a URL can carry: a login before the host, or anything in the query."""

import re
from collections.abc import Callable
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
    return map_texts(_cut_urls, value)


def map_texts(change: Callable[[str], str], value: Any) -> Any:
    """A text changed, or a copy of lists and dicts with each of their texts changed, the keys too."""
    if isinstance(value, dict):
        return {map_texts(change, key): map_texts(change, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map_texts(change, item) for item in value)
    return change(value) if isinstance(value, str) else value


def has_secret(url: str) -> bool:
    """Whether it surely carries one. Other queries may be harmless, as `?download=1` is."""
    return _LOGIN.sub(_without_login, url) != url or bool(_TELLING_PARAMETER.search(url))


def _cut_urls(text: str) -> str:
    return _QUERY.sub(_without_query, _LOGIN.sub(_without_login, text)) if ":/" in text else text


def _without_login(url: re.Match[str]) -> str:
    """Outside HTTP, a name without a password is part of the address, as in abfs://container@account."""
    is_address = url["name"] is not None and ":" not in url["name"] and not _is_http(url)
    return url[0] if is_address else f"{url['scheme']}:{url['slashes']}"


def _without_query(url: re.Match[str]) -> str:
    """Outside HTTP, a question mark may belong to a glob."""
    return url[0].removesuffix(url["query"]) if _is_http(url) or "=" in url["query"] else url[0]


def _is_http(url: re.Match[str]) -> bool:
    return "http" in url["scheme"].lower()
