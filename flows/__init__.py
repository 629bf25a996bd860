"""The Prefect flows, and the command line in `flows.cli`."""
