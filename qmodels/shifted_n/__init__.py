"""A reserve of servers that starts at one threshold: the shifted N-policy (Saffer)."""
