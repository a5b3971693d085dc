"""The SimPy engine: the reference, and the home of queues, media, faults and users' parts."""
