"""The network: its settings, topology, routes and timing."""
