"""The Prefect flows, and the command line in `flows.cli`."""

import tasks  # noqa: F401  (switches telemetry off before Prefect is imported)
