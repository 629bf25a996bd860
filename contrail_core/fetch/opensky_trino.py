"""pyopensky's client, made fit for unattended runs.

As it comes, it has its hosts fixed, reads credentials once on import, opens a browser when they are refused, draws
progress bars and caches empty results for 90 days.
"""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import pandas as pd

from contrail_core.base.errors import InputError, needs_extra
from contrail_core.base.geometry.extent import Box
from contrail_core.fetch.credentials import Login, redact
from contrail_core.fetch.opensky_rest import account_token
from contrail_core.fetch.order import split_at_antimeridian
from contrail_core.fetch.retries import PASSING_STATUSES, PassingFault, is_bad_certificate, retry
from contrail_core.fetch.web import Service

with needs_extra("opensky", "OpenSky's history"):
    import sqlalchemy as sql
    import trino
    from pyopensky.schema import StateVectorsData4 as States
    from pyopensky.trino import Trino
    from trino.sqlalchemy import URL
    from trino.sqlalchemy.dialect import TrinoDialect

LINGER_S = 15  # rows repeat for 300 s after contact is lost; OpenSky advises this cut
_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_PASSING_ERRORS = ("QUERY_QUEUE_FULL", "SERVER_STARTING_UP", "SERVER_SHUTTING_DOWN", "CLUSTER_OUT_OF_MEMORY")
_ACCESS_CURE = (
    "History needs an approved application (https://opensky-network.org/data/trino). Without one, set "
    "providers.traffic_source to adsb-lol."
)


class History(Trino):
    def __init__(self, service: Service, login: Login) -> None:
        super().__init__()
        self.service, self.access = service, account_token(service, login)

    def read_hour(self, hour: pd.Timestamp, area: Box, columns: list[str], step_s: int, floor_m: float) -> pd.DataFrame:
        """Each aircraft's first state in each step. The table has a row a second, so the server does the thinning."""
        place = sql.func.row_number().over(
            partition_by=[States.icao24, States.time - States.time % sql.literal(step_s)], order_by=States.time
        )
        states = sql.select(*(getattr(States, name) for name in columns), place.label("place")).where(
            States.hour == sql.literal(int(hour.timestamp())),
            States.lat.between(area.south, area.north),
            sql.or_(*(States.lon.between(part.west, part.east) for part in split_at_antimeridian(area))),
            States.baroaltitude >= floor_m,
            sql.not_(States.onground),
            States.time - States.lastcontact <= sql.literal(LINGER_S),
        )
        numbered = states.subquery()
        return self._run(sql.select(*(numbered.c[name] for name in columns)).where(numbered.c.place == 1))

    def check_access(self, hour: pd.Timestamp) -> None:
        self._run(sql.select(States.icao24).where(States.hour == sql.literal(int(hour.timestamp()))).limit(1))

    def engine(self) -> Any:
        limits = self.service.settings.providers
        address = urlsplit(limits.opensky_trino_url)
        port = address.port or (443 if address.scheme == "https" else 80)
        options = {
            "auth": trino.auth.JWTAuthentication(self.access.get()),
            "http_scheme": address.scheme,
            "request_timeout": limits.timeout_s,
            "max_attempts": 3,  # of one page, so that a blip does not repeat the query
        }
        if address.scheme == "http" and address.hostname in _LOOPBACK:
            options["allow_insecure_auth"] = True
        user = self.access.user()
        url = URL(address.hostname or "", port, user=user, catalog="minio", schema="osky", source="pyopensky")
        return sql.create_engine(url, connect_args=options, poolclass=sql.NullPool)

    def process_result(self, res: Any, batch_size: int = 50_000) -> Iterator[pd.DataFrame]:
        while rows := res.fetchmany(batch_size):
            yield pd.DataFrame.from_records(rows, columns=list(res.keys()))

    def _run(self, statement: Any) -> pd.DataFrame:
        # As text, the times stay Unix seconds; pyopensky would convert them one by one. All values are numbers.
        text = str(statement.compile(dialect=TrinoDialect(), compile_kwargs={"literal_binds": True}))
        renewed = False

        def attempt() -> pd.DataFrame:
            nonlocal renewed
            try:
                return self.query(text, cached=False)
            except (sql.exc.DBAPIError, trino.exceptions.Error, trino.exceptions.HttpError, RuntimeError) as error:
                cause = getattr(error, "orig", error)
                if _status(cause) == 401 and not renewed:
                    renewed = True
                    self.access.discard()
                    raise PassingFault("the token has expired") from None
                raise self._sort_fault(cause) from None

        return retry(attempt, self.service.name, self.service.settings.providers)

    def _sort_fault(self, error: Exception) -> Exception:
        lost = isinstance(error, trino.exceptions.TrinoConnectionError) and not is_bad_certificate(error)
        server_fault = isinstance(error, trino.exceptions.TrinoInternalError | trino.exceptions.TrinoExternalError)
        if lost or server_fault or _status(error) in PASSING_STATUSES or any(n in str(error) for n in _PASSING_ERRORS):
            return PassingFault(error)
        if _status(error) in (401, 403) or "PERMISSION_DENIED" in str(error):
            return InputError(self.service.name, "does not admit this account.", _ACCESS_CURE)
        cure = "Try a smaller region, or set providers.traffic_source to adsb-lol."
        return InputError(self.service.name, f"refuses the query: {redact(error)}", cure)


def _status(error: Exception) -> int | None:
    """The trino client gives an HTTP status only in words."""
    found = re.match(r"error (\d{3})", str(error))
    return int(found[1]) if found else None
