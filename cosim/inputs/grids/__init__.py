"""Grid files into checked pandapower networks."""
