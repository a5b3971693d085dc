"""Minimising the true cost of the paper's loop over the taps that its regions leave free."""
