"""Designing controllers."""
