"""What a URL carries besides its address reaches no message, store, report or Prefect server."""

import json

import pytest
from prefect.logging.handlers import APILogHandler

from contrail_core.base.errors import InputError
from flows.run import run
from tests.flows.helpers import ask, inputs_of, succeeded
from tests.standins.server import Reply, Server, as_file

SECRET = "Zq7hush"


class Guarded(Server):
    """Gives one file to whoever knows the code."""

    def __init__(self, file):
        super().__init__()
        self.file = file

    def answer(self, request):
        is_allowed = request.query.get("code") == SECRET and request.path == f"/{self.file.name}"
        return as_file(self.file.read_bytes(), request) if is_allowed else Reply(404)


def kept_by_prefect(api):
    APILogHandler().flush()
    return json.dumps([ask(api, what) for what in ("flow_runs", "task_runs", "artifacts")]) + json.dumps(
        ask(api, "logs", sort="TIMESTAMP_DESC")
    )


def test_a_query_of_any_name_is_used_and_kept_nowhere(midnight, flow, prefect_server, tmp_path):
    with Guarded(midnight.traffic) as server:
        url = f"{server.url}/{midnight.traffic.name}?code={SECRET}"
        done = succeeded(flow("run", *inputs_of(midnight)[:4], "--traffic", url, "--out", tmp_path / "store"))
        inspected = succeeded(flow("inspect", url))
        with pytest.raises(InputError, match="has credentials"):
            run(out=str(tmp_path / "other"), imagery=[url.replace("://", f"://me:a@{SECRET}@")])
        with pytest.raises(InputError, match="does not exist"):
            run(out=str(tmp_path / "other"), imagery=[f"{server.url}/absent.nc?code={SECRET}"])
    written = "".join(path.read_text("latin-1") for path in tmp_path.rglob("*") if path.is_file())
    for text in (written, kept_by_prefect(prefect_server), inspected.stdout):
        assert server.url in text and SECRET not in text
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "doctor {url}",
        "settings --set providers.s3_endpoint_url={url}",
        "settings --set detection.model={url}",
        "settings --config {url}",
        "run --date 2024-03-05 --region conus --out store --set detection.model={url}",
    ],
)
def test_no_command_echoes_a_login(contrail, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, out, err = contrail(*arguments.format(url=f"http://me:{SECRET}@{SECRET}@127.0.0.1:1/a").split())
    assert "127.0.0.1:1/a" in out + err and SECRET not in out + err
