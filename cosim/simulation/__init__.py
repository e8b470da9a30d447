"""The SimPy processes, and what they do at each event."""
