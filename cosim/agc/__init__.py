"""Where the operator's requests come from."""
