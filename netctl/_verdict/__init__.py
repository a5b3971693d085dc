"""What came of the work: typed summaries, and the same in words."""
