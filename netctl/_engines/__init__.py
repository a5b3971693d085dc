"""Running a loop over its network, and checking what happened."""
