"""Wire and file formats, each ending in a `Batch`."""
