"""What is known about a port as a whole, beside its series."""
