"""Fetch each provider's files, and read every kind of input into one shape."""
