"""The observations on hourly, quarter-degree cells: as a cube, as ContrailBench files, and set beside others."""
