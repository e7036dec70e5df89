"""From a chain to a minimum. Heuristics live here, and nowhere below."""
