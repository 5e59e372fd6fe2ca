"""Point charges in a uniform medium: charges onto nodes, forces back, and the pairs at short range."""

__all__: list[str] = []
