"""What every layer uses: errors, checked settings, units, arrays and random draws."""
