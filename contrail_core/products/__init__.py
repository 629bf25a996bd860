"""What is made from stored results: summaries, model checks, climatologies and reports."""
