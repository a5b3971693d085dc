"""Each kind of linear loop as a signal-flow graph."""
