"""EV charging sites: what their cars must be given, and what room that leaves to regulate and to plan."""
