"""PQR files in; maps and pictures out."""

from maggs.io.pqr import read_pqr
from maggs.io.volumes import write_map

__all__ = ["read_pqr", "write_map"]
