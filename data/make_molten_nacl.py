"""Makes molten_nacl.xyz. Run it from the project's root: PYTHONPATH=examples python data/make_molten_nacl.py"""

from pathlib import Path

import ase.io
import numpy as np
from ase import units
from ase.build import bulk
from ase.calculators.mixing import SumCalculator
from ase.md.langevin import Langevin
from tosi_fumi import TosiFumi

import maggs

atoms = bulk("NaCl", "rocksalt", a=6.35, cubic=True) * 3  # 1.52 g/cm³
atoms.set_initial_charges(np.where(atoms.numbers == 11, 1.0, -1.0))
atoms.calc = SumCalculator([maggs.MaggsCalculator(), TosiFumi()])
rng = np.random.default_rng(0)
for kelvin in (2500, 1200):
    Langevin(atoms, 4 * units.fs, temperature_K=kelvin, friction=0.005 / units.fs, fixcm=False, rng=rng).run(2000)
atoms.calc = None
atoms.wrap()
ase.io.write(Path(__file__).with_name("molten_nacl.xyz"), atoms)
