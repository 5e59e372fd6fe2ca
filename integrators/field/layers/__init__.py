"""A medium that varies along one axis alone. Its exact interaction is tabulated, so the lattice can stay coarse."""

from integrators.field.layers.lookup import NO_LAYERS, OWN, POTENTIAL, SCALE, SHIFT, LayerTables, layered_pair
from integrators.field.layers.profile import OPEN_REACH, SEAM, LayerProfile, find_profile
from integrators.field.layers.tables import Layers
