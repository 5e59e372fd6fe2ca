"""The three continuum tests of Li, Yin and Zhou (arXiv:2409.15796, section 6)."""

__all__: list[str] = []
