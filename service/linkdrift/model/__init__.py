"""The words that all other packages share. Nothing here imports from the rest of the service."""
