"""Immutable data: plants, networks, regions, controllers and disturbances."""
