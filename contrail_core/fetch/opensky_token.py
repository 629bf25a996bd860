"""OpenSky's access tokens, which last half an hour."""

import threading
import time

import jwt

from contrail_core.base.errors import InputError
from contrail_core.fetch.credentials import Login, hide
from contrail_core.fetch.web import Service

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
                self._value = hide(grant["access_token"])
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
