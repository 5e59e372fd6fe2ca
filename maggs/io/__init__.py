"""Reads structures, charges and frames, and writes maps, tables and pictures."""

from maggs.io.ase_files import read_with_ase
from maggs.io.charges import read_charges
from maggs.io.contacts import close_pairs, warn_of_overlaps
from maggs.io.cube import Cube, is_cube, read_cube
from maggs.io.elements import guess_atomic_number, is_amino_acid, is_dummy_mass, natural_masses
from maggs.io.frames import TIME, TYPES, FrameFile, ListedFrames, kinds_of
from maggs.io.gromacs import atomic_numbers_by_type, topology_rows
from maggs.io.labels import BLANK, LABELS, ResidueLabels, residue_labels
from maggs.io.lammps import (
    LAMMPS_UNITS,
    STEP,
    LammpsDump,
    LammpsUnits,
    atom_columns,
    read_data_header,
    read_general_box,
)
from maggs.io.pictures import check_picture_path, draw_slice, new_figure, save_figure
from maggs.io.pqr import read_pqr, read_pqr_models
from maggs.io.protonation import FORCE_FIELDS, Protonation
from maggs.io.spreadsheets import is_number, write_table
from maggs.io.structures import open_frames, read_structures
from maggs.io.surface_picture import draw_surface
from maggs.io.text import first_lines, open_bytes, plain_suffix, read_lines, readable_path, scratch_path, text_lines
from maggs.io.volumes import map_format, write_map
from maggs.io.xyz import is_xyz_of_lammps

__all__ = ["read_pqr", "write_map"]
