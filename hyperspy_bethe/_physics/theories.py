"""The levels of theory at which an atom's GOS can be computed."""

from dataclasses import dataclass

from .configurations import Orbital, ground_state, half_excited, in_a_solid
from .constants import SPEED_OF_LIGHT


@dataclass(frozen=True)
class Theory:
    """With nothing switched on, it is that of the published LDA tables."""

    relativistic: bool = False
    #: The tail of the ion, and transitions to its bound states.
    lines: bool = False
    screened: bool = False
    #: The d and f shells hold as many electrons as is usual in solids.
    solid: bool = False
    #: The orbitals relax around half a core hole.
    core_hole: bool = False
    #: The continuum runs to this many binding energies, or to 5 keV if that is more.
    reach: int = 13

    @property
    def name(self) -> str:
        return "".join(str(int(switch)) for switch in vars(self).values())

    @property
    def alpha(self) -> float:
        return 1 / SPEED_OF_LIGHT if self.relativistic else 0.0

    def electrons(self, atomic_number: int) -> dict[Orbital, float]:
        """Those that make transitions, and that block them."""
        return in_a_solid(atomic_number) if self.solid else ground_state(atomic_number)

    def potential_of(self, atomic_number: int, excited: Orbital) -> dict[Orbital, float]:
        """The electrons whose potential all of them move in."""
        if self.core_hole:
            return half_excited(atomic_number, excited)
        return self.electrons(atomic_number)

    def continuum_alone(self) -> "Theory":
        return Theory(self.relativistic, reach=self.reach)


#: The default. It has no core hole: relaxed orbitals overstate both the white lines and what a full
#: d or f shell blocks, whereas the sum rule counts the holes of the ground state.
DIRAC = Theory(relativistic=True, lines=True, screened=True, solid=True, reach=3)
#: That of version 0.1.
FORMER = Theory(lines=True, screened=True, core_hole=True)
