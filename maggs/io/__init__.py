"""PQR files in; maps and pictures out."""

from maggs.io.elements import guess_atomic_number
from maggs.io.pictures import check_picture_path, draw_slice, new_figure, save_figure
from maggs.io.pqr import read_pqr
from maggs.io.text import read_lines
from maggs.io.volumes import map_format, write_map

__all__ = ["read_pqr", "write_map"]
