"""The stability and the expected cost of a flow."""
