"""Join the stages into whole runs, without Prefect: the flows and the single-stage commands both call these."""
