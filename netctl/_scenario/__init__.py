"""Scenario files: their keys, and turning them into designs and runs."""
