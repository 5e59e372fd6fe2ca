"""Reads a run's frames as its files state them, also where MDAnalysis's readers say otherwise or nothing.

`load_universe` opens the files. A `Reading` of any universe then gives each `Frame`, through one `TrajectoryPart` for
each file, which makes the repairs that its format needs.
"""

from maggs.analysis.reading.frames import Reading
from maggs.analysis.reading.loading import load_universe, select
from maggs.analysis.reading.parts import Frame
