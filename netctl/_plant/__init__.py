"""The plant: its matrices, the built-in models, sampling and disturbances."""
