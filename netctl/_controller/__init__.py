"""A controller as data, and the loop that it closes over a network."""
