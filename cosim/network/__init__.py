"""A feeder as arrays, and its DC and AC power flows."""
