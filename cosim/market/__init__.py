"""The operator's market: clearing, scores and settlement."""
