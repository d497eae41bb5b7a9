"""From reported cases to parameters."""
