"""The image charges of curved dielectric boundaries, worked out before a run.

A lattice that resolves a curved boundary is so fine that ions crawl on it. But where the ions stay in one solvent and
keep some distance from every boundary, the lattice can hold that solvent alone, and be as coarse as in the bulk. The
boundaries then add the *reaction potential* R(r, r′): the potential at r of a unit charge at r′ in the medium, less
that in the plain solvent. It is smooth where the ions are, so a few hundred *modes* u hold it:

    R(r, r′) = Σ_k s_k u_k(r) u_k(r′),   with the signs s_k = ±1.

With the *amplitudes* a_k = Σ_i q_i u_k(r_i), the images add the energy

    ½ Σ_k s_k (a_k² − Σ_i q_i² u_k(r_i)²)  +  Σ_i q_i² own(r_i)  +  Σ_i q_i potential(r_i).

The first term is that of the pairs. A charge's energy in its own images, ½ R(r, r), needs many more modes, and so has a
table of its own. The potential is the boundaries' answer to all that never changes: charged walls, an applied field,
and *buried* charges, which are fixed charges in a body or close to one. A move changes the amplitudes by one ion's
share, so its cost does not grow with the number of ions. Units are Å, e, eV and V, along the cell's own axes.

    planning.py    decides whether images can serve, and how finely they must be resolved
    reach.py       where the ions cannot go
    surface.py     finds the boundaries in any map, and cuts them into panels
    green.py       Coulomb's law among periodic images
    panels.py      the boundary-element method: the potential on the panels, and from that anywhere in the solvent
    sources.py     the reaction potential of all that never changes
    blocks.py      cuts the solvent into blocks, which are small near a boundary
    problem.py     the plan, as one value
    modes.py       finds the modes
    fitting.py     fits a polynomial to each of them in each block
    errors.py      estimates how far off the result is
    tables.py      those polynomials, and the kernels that read them during a run
    images.py      the object that a run holds
"""

from integrators.images.images import Images, read_images
from integrators.images.planning import ImageNeeds, Scenery, plan_images
from integrators.images.reach import PeriodicTree, Reach
from integrators.images.surface import Region
from integrators.images.tables import (
    NO_IMAGES,
    ImageTables,
    ImageWork,
    add_to_images,
    amplitudes_of,
    begin_trial,
    image_energy_and_forces,
    keep_trial,
    make_image_work,
)
