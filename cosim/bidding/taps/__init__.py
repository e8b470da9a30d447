"""Bids on a feeder whose regulators move: how far their taps may go."""
