"""Matplotlib pictures. They read results and compute nothing."""
