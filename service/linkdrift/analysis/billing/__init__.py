"""Bills, worked out from the history when they are asked for."""
