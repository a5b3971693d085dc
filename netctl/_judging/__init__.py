"""What is known of a loop: proofs, runs that are carried on, and the chance of failing."""
