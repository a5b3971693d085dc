"""Answers for large loops, from responses that are followed only as far as they matter."""
