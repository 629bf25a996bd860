"""OpenSky's access tokens, which last half an hour, and its live states.

The official opensky-api package is not on PyPI and turns every failure into None, and pyopensky sleeps through a 429
for as long as the server says.
"""

import threading
import time
from typing import Any

import jwt
import numpy as np

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Box
from contrail_core.fetch import credentials
from contrail_core.fetch.credentials import Login
from contrail_core.fetch.order import split_at_antimeridian
from contrail_core.fetch.retries import asked_wait_s
from contrail_core.fetch.web import Service

NAME = "OpenSky's live states"
_COST_STEPS_SQUARE_DEG = (25, 100, 400)
_RENEW_AT_SHARE = 0.8


class Token:
    def __init__(self, service: Service, form: dict[str, str], cure: str) -> None:
        self._service, self._form, self._cure = service, form, cure
        self._value, self._renew_at, self._lock = "", 0.0, threading.Lock()

    def get(self) -> str:
        with self._lock:
            if not self._value or time.monotonic() >= self._renew_at:
                url = self._service.settings.providers.opensky_token_url
                reply = self._service.request("POST", url, expect=(400, 401), data=self._form)
                if not reply.is_success:
                    raise InputError(self._service.name, "refuses the credentials.", self._cure)
                grant = self._service.parse(reply, "access_token", "expires_in")
                self._value = grant["access_token"]
                self._renew_at = time.monotonic() + _RENEW_AT_SHARE * grant["expires_in"]
            return self._value

    def user(self) -> str:
        """The account's name as OpenSky knows it, which need not be what was typed to log in."""
        try:
            # The token is only read here; the server that receives it checks the signature.
            return str(jwt.decode(self.get(), options={"verify_signature": False})["preferred_username"])
        except (jwt.InvalidTokenError, KeyError):
            raise self._service.unexpected("its token names no user") from None

    def discard(self) -> None:
        self._renew_at = 0.0


def account_token(service: Service, login: Login) -> Token:
    form = {"grant_type": "password", "client_id": "trino-client", "username": login.name, "password": login.secret}
    cure = "Check OPENSKY_USERNAME and OPENSKY_PASSWORD, or set providers.traffic_source to adsb-lol."
    return Token(service, form, cure)


def api_client_token(service: Service, login: Login) -> Token:
    form = {"grant_type": "client_credentials", "client_id": login.name, "client_secret": login.secret}
    cure = "Create an API client on your OpenSky account page, and set OPENSKY_CLIENT_ID and OPENSKY_CLIENT_SECRET."
    return Token(service, form, cure)


class OutOfCredits(ProviderError):
    wait_s = 0.0


def credits_per_call(box: Box) -> int:
    areas = [part.width_deg * (part.north - part.south) for part in split_at_antimeridian(box)]
    return int((np.searchsorted(_COST_STEPS_SQUARE_DEG, areas) + 1).sum())


class LiveStates:
    def __init__(self, service: Service) -> None:
        login = credentials.opensky_api_client()
        self.service, self.token = service, login and api_client_token(service, login)
        self.daily_credits = service.settings.providers.opensky_daily_credits or (4000 if login else 400)
        self.resolution_s = 5 if login else 10
        self.credits_left: int | None = None

    def read(self, box: Box) -> dict[str, Any]:
        """The reply of /states/all, with an empty list where OpenSky says null."""
        replies = [self._read_part(part) for part in split_at_antimeridian(box)]
        return {"time": int(replies[0]["time"]), "states": [row for reply in replies for row in reply["states"] or []]}

    def _read_part(self, box: Box) -> dict[str, Any]:
        reply = self._get(box, expect=(401, 429) if self.token else (429,))
        if self.token and reply.status_code == 401:
            self.token.discard()
            reply = self._get(box, expect=(429,))
        if reply.status_code == 429:
            wait_s = asked_wait_s(reply.headers)
            cure = f"More come in {wait_s:.0f} s. An API client (OPENSKY_CLIENT_ID) has ten times the anonymous share."
            error = OutOfCredits(NAME, "the credits are used up.", cure)
            error.wait_s = wait_s
            raise error
        if (left := reply.headers.get("x-rate-limit-remaining", "")).isdigit():
            self.credits_left = int(left)
        return self.service.parse(reply, "time", "states")

    def _get(self, box: Box, expect: tuple[int, ...]) -> Any:
        return self.service.request(
            "GET",
            f"{self.service.settings.providers.opensky_rest_url}/states/all",
            expect=expect,
            params={"lamin": box.south, "lomin": box.west, "lamax": box.north, "lomax": box.east},
            headers={"Accept-Encoding": "gzip"}
            | ({"Authorization": f"Bearer {self.token.get()}"} if self.token else {}),
        )
