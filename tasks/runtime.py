"""Connect the core to the Prefect run that it is part of: logs go to the UI, and secrets come from blocks."""

import logging

from prefect.blocks.system import Secret
from prefect.logging.handlers import APILogHandler

from contrail_core.sources.providers.credentials import use_secret_lookup

_TO_THE_UI = APILogHandler()


def connect_core() -> None:
    logger = logging.getLogger("contrail_core")
    logger.setLevel(logging.INFO)
    logger.addHandler(_TO_THE_UI)
    use_secret_lookup(secret_from_block)


def secret_from_block(name: str) -> str | None:
    """CDSAPI_KEY is looked for in a Secret block named cdsapi-key."""
    try:
        return str(Secret.load(name.lower().replace("_", "-"), _sync=True).get())  # type: ignore[call-arg, union-attr]
    except ValueError:
        return None
