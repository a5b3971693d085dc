"""Graph files and power-grid cases."""
