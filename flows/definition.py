"""What all our flows share: their runs' names, their server, and parameters that are stored without secrets."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from contrail_core.base.urls import without_secrets
from flows.server import starting_server
from flows.signals import reclaim_sigterm
from tasks.request import place_name
from tasks.runtime import connect_core, secrets_from_blocks

Parameters = ParamSpec("Parameters")
Outcome = TypeVar("Outcome")


class _GuardedFlow(Flow[Parameters, Outcome]):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not (get_current_settings().api.url or FlowRunContext.get()):
            with starting_server():
                pass
        return super().__call__(*arguments, **keywords)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return without_secrets(super().serialize_parameters(parameters))


def contrail_flow(name: str) -> Callable[[Callable[Parameters, Outcome]], Flow[Parameters, Outcome]]:
    """In place of Prefect's `flow`."""

    def decorate(function: Callable[Parameters, Outcome]) -> Flow[Parameters, Outcome]:
        @wraps(function)
        def connected(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Outcome:
            connect_core()
            reclaim_sigterm()
            with secrets_from_blocks():
                return function(*arguments, **keywords)

        return _GuardedFlow(connected, name=name, flow_run_name=_run_name)

    return decorate


def _run_name() -> str:
    """Region and day, as an operator looks for them."""
    given = flow_run.parameters
    where = place_name(given)
    if given.get("first_day"):
        return f"{where} {given['first_day']} to {given['last_day']}"
    return f"{where} {given.get('day') or given.get('start') or ''}".strip()
