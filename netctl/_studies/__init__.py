"""Many runs of one scenario: comparisons, sweeps and margins."""
