"""From files to frames that are what the files say, where MDAnalysis's readers say otherwise or nothing."""

from maggs.analysis.reading.frames import Frame, Reading
from maggs.analysis.reading.loading import load_universe, select
