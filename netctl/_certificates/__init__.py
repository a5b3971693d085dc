"""What can be proved about a loop without simulating it."""
