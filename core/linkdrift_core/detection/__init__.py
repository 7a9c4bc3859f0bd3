"""From rates to one calibrated score and alarm episodes. The service wires these kernels; none is public."""

__all__: list[str] = []
