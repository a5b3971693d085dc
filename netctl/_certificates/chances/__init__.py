"""The chances that messages come in time, alone and together."""
