"""The numba engine, for networks on which no packet affects another."""
