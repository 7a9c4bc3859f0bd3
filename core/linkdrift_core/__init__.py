"""The mathematics of linkdrift: arrays in, arrays out. Each subpackage lists its public names in `__all__`."""
