from contrail_core import open_store
from tests.processes import HTTP

EXPORTS = ("detections", "contrails", "flights")


def inputs_of(scene):
    return ["--imagery", scene.imagery, "--weather", scene.weather, "--traffic", scene.traffic]


def succeeded(done):
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return done


def tables(store):
    return {name: open_store(store).table(name) for name in EXPORTS}


def ask(api, what, **body):
    """List flow_runs, task_runs, artifacts, deployments or logs of a Prefect server."""
    return HTTP.post(f"{api}/{what}/filter", json=body).raise_for_status().json()
