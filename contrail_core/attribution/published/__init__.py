"""The published methods of attribution, kept as yardsticks."""
