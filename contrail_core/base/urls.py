"""Find and remove the secrets that a URL can carry: a password before the host, or a signature in the query."""

import re

_URL = re.compile(r'(?P<scheme>\w+)://(?P<user>[^/@?\s"]+@)?(?P<place>[^\s"?]*)(?P<query>\?[^\s"\\]+)?')
_SECRET_PARAMETER = re.compile(r"[?&][\w-]*(signature|sig|token|key)=", re.IGNORECASE)


def has_secret(url: str) -> bool:
    """Outside HTTP, a name without a password is part of the address, as in abfs://container@account."""
    return any(
        (part["user"] and (":" in part["user"] or _is_http(part))) or _SECRET_PARAMETER.search(part["query"] or "")
        for part in _URL.finditer(url)
    )


def without_secrets(text: str) -> str:
    """The text with every URL cut down to its address. Outside HTTP, a question mark may belong to a glob."""

    def address(part: re.Match[str]) -> str:
        query = part["query"] or ""
        return f"{part['scheme']}://{part['place']}{'' if _is_http(part) or _SECRET_PARAMETER.search(query) else query}"

    return _URL.sub(address, text)


def _is_http(part: re.Match[str]) -> bool:
    return part["scheme"].lower() in ("http", "https")
