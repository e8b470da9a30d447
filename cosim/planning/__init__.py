"""The plan for profit: baselines and offers over the hours ahead, from a linear programme."""
