"""What every stage stands on: errors, settings, columns, frames, geometry, and the spreading of work."""
