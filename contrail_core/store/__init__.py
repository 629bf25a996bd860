"""The Zarr store: its format, atomic publishing, reading and export."""
