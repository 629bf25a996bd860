"""The flow for one window: imagery, weather and traffic in, contrails matched to flights out."""

import dataclasses
import logging
from contextlib import AbstractContextManager, nullcontext
from datetime import date, datetime
from typing import Any

from botocore.exceptions import BotoCoreError

from contrail_core.api.attribution import with_inputs
from contrail_core.base.errors import ContrailError
from contrail_core.base.geometry.extent import Window
from contrail_core.fetch.order import now
from contrail_core.status import Day, judge_days
from contrail_core.store.counts import count_result
from contrail_core.store.failures import clear_failure, failing_if_killed, record_killed_runs
from contrail_core.store.reading import unless_overtaken
from contrail_core.store.replacing import WouldLoseError
from contrail_core.store.result import Result
from flows.definition import contrail_flow
from flows.inputs import Inputs, opening_inputs
from tasks import outcomes, repeats, stages
from tasks.cluster import Cluster, Turn
from tasks.request import Request, beside_store, choose_window, make_request
from tasks.runtime import forget_task_results

logger = logging.getLogger("contrail_core")


@contrail_flow("contrail-run")
def run(
    out: str,
    day: date | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    region: str | None = None,
    bbox: str | None = None,
    imagery: list[str] | None = None,
    weather: list[str] | None = None,
    traffic: list[str] | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
    skip_if_unchanged: bool = False,
    report: bool = True,
    replace: bool = False,
) -> dict[str, Any]:
    """Find the contrails of a day or a window, name their flights, and publish them in the store `out`.

    With `replace`, also where the store holds more for that time.
    """
    inputs = imagery, weather, traffic
    request = make_request(out, choose_window(day, start, end), region, bbox, inputs, config, settings, replace)
    tell_of_killed_runs(request)
    with Cluster(request.settings) as cluster:
        return run_request(request, cluster, Turn(), skip_if_unchanged, report)


def tell_of_killed_runs(request: Request) -> None:
    for day in record_killed_runs(request.out):
        logger.warning("An earlier run of %s was killed before it ended, and is recorded as failed.", day)
        outcomes.announce(request.out, judge_days(request.out, request.settings, only=day)[0], has_failed=True)


def run_request(
    request: Request, cluster: Cluster, turn: Turn, skip_if_unchanged: bool, report: bool = False
) -> dict[str, Any]:
    """The body of a flow for one window, be it alone or a day of a backfill."""
    out, why_skipped = request.out, "the store has it, from the same inputs, settings and code."
    try:
        result = _run_and_record_failure(request, cluster, turn, skip_if_unchanged)
    except WouldLoseError as refusal:
        if not request.is_scheduled:
            raise
        result, why_skipped = None, f"the store {refusal.cause}"
    finally:
        forget_task_results()
    if request.cocip:  # also for a day that is skipped, which may lack it
        stages.cocip(request, cluster)
    if request.day:
        clear_failure(out, request.day)
    if result is None:
        logger.info("Skipped %s: %s", request.window or "it", why_skipped)
        return outcomes.completed_as("Skipped", {"skipped": True}, why_skipped)

    files = {"picture": beside_store(out, "overview.png"), "report": beside_store(out, "report.html")} if report else {}
    judged = _judge_and_tell(request, turn)
    with unless_overtaken(out, result):
        summary = count_result(result) | {"skipped": False} | {name: str(path) for name, path in files.items()}
        if report:
            stages.report(out, result.window, files["report"], request.settings, cluster)
        stages.summarise(result, files.get("picture"), turn)
    timings = ", ".join(f"{stage} {seconds} s" for stage, seconds in result.record.timings_s.items())
    logger.info("Stages took: %s.", timings)
    if judged:
        summary |= {"state": judged[0].state, "reason": judged[0].reason}
    return outcomes.completed(summary, judged)


def _run_stages(request: Request, inputs: Inputs, cluster: Cluster, turn: Turn, asked: str) -> Result:
    """From the inputs to the store."""
    _refuse_worse_inputs(request, inputs)
    found = stages.detect(inputs.imagery, cluster, inputs.raise_any_failure)
    weather, traffic = inputs.weather_and_traffic()
    result = stages.attribute(found, weather, traffic, cluster, turn)
    return stages.publish(repeats.with_request(result, found, request, asked, inputs.fingerprint()), request, turn)


def _run_and_record_failure(request: Request, cluster: Cluster, turn: Turn, skip_if_unchanged: bool) -> Result | None:
    """None if the store has the result already."""
    inputs = None

    def watching(window: Window) -> AbstractContextManager[None]:
        return failing_if_killed(request.out, window.start.date(), now(), request.options)

    try:
        asked = repeats.request_fingerprint(request)
        if skip_if_unchanged and repeats.was_asked_before(request, asked):
            return None
        with watching(request.window) if request.window else nullcontext(), opening_inputs(request, cluster) as inputs:
            window = inputs.imagery.extent.window
            if skip_if_unchanged and repeats.had_same_inputs(request.out, window, inputs.fingerprint):
                return None
            with nullcontext() if request.window else watching(window):
                return _run_stages(request, inputs, cluster, turn, asked)
    except Exception as error:
        if cluster.is_closed:  # a backfill was interrupted, and has taken the workers from under this day
            raise
        if outcomes.note_failure(request, error, is_wanted=inputs is not None and inputs.were_accepted):
            _judge_and_tell(request, turn, has_failed=True)
        raise
    finally:
        if inputs:
            inputs.forget()


def _refuse_worse_inputs(request: Request, inputs: Inputs) -> None:
    """Detection waits for the weather and the traffic only where a stored result is at stake."""
    planned = inputs.imagery.holdings(with_flights=True)
    if request.replace or not request.check_store_has_room(planned):
        return
    weather, traffic = inputs.weather_and_traffic()
    if "weather" in request.to_fetch and request.settings.providers.weather_source == "auto":
        planned = dataclasses.replace(planned, weather_source=weather.dataset.attrs.get("weather_source", ""))
    request.check_store_has_room(with_inputs(planned, weather, traffic))


def _judge_and_tell(request: Request, turn: Turn, has_failed: bool = False) -> list[Day]:
    """Judge the day, if the request is for one, emit its event and update the site. None of that fails the run."""
    judged = []
    try:
        if request.day:
            judged = judge_days(request.out, request.settings, only=request.day)
            outcomes.announce(request.out, judged[0], has_failed)
        if site := request.settings.report.site:
            stages.site(request.out, site, request.settings, turn)
    except (ContrailError, OSError, BotoCoreError) as error:
        logger.warning("The day's status or the site is not up to date: %s", error)
    return judged
