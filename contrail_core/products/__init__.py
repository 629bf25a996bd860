"""What is made from stored results: summaries, answers, grids, model checks, climatologies and reports."""
