"""What is known of real spectra before one is seen.

The sizes are round figures, the same for every element. Each is one standard deviation unless it
says otherwise. docs/method.md says how they were checked.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class UsualEdge:
    """How a solid usually rearranges the start of the atom's edge."""

    #: A white line takes what the first `line_reach` eV hold above `under_line` times the
    #: continuum. It lies `line_delay` eV past the onset.
    line_reach: float = 12.0
    under_line: float = 0.7
    line_delay: float = 2.0
    #: This share of it lies in wings that are three times as wide.
    wings: float = 0.15
    #: In K L, Cs M and Ba M the hole pulls the empty d or f states in, which the ground state does
    #: not show. Their lines hold this many eV of the continuum.
    collapsed_line: float = 18.0
    #: Without a line, the atom's bound states become a band that peaks this many eV past the onset,
    #: on a continuum that starts with this share of its height.
    band: float = 5.0
    start: float = 0.7
    #: A delayed edge rises within this many eV. An L edge starts at once, with these shares of its
    #: top: up to argon, and past it.
    rise: float = 60.0
    foot: tuple[float, float] = (0.7, 0.2)
    #: The eV by which a solid blurs an edge, and the share of its energy by which the hole's short
    #: life does. The holes of minor edges decay `faster` times faster.
    blur: float = 1.2
    lifetime: float = 1 / 1500
    faster: float = 2.0


@dataclass(frozen=True)
class EdgePriors:
    """How far a real edge differs from the usual one, as shares of the edge.

    All fine structure obeys the sum rule. The last group of fields is what does not.
    """

    #: The share of the usual rearrangement that an edge lacks, or has more of.
    rearrangement: float = 1.5
    #: Features near the onset and extended ones, with the eV over which they fade. Up to argon the
    #: neighbours cage an L edge's slow electron, which resonates for `caged_fade` eV.
    near: float = 0.35
    near_fade: float = 35.0
    caged_fade: float = 40.0
    extended: float = 0.08
    extended_fade: float = 130.0
    #: Features lie `spacing` eV apart at the onset, and further with the root of the energy past
    #: it. Each layer of them is so many times broader than that, and has this share of the size.
    spacing: float = 1.3
    spacing_growth: float = 0.65
    layers: tuple[tuple[float, float], ...] = ((1.0, 0.5), (2.5, 0.85))
    #: Swells an octave wide, which fade over `swell_fade` eV.
    swells: float = 0.12
    swell_fade: float = 100.0
    #: Where the sum rule and the tail can give the amount, a window may also hold any other shape
    #: of this size. That sets in between these widths of the window, and of the tail after it, in
    #: eV.
    free: float = 0.4
    free_windows: tuple[float, float] = (25.0, 50.0)
    free_tails: tuple[float, float] = (30.0, 80.0)
    #: Past the window this share of that is left, and fades over `near_fade`.
    free_past: float = 0.15
    #: What a feature gains is taken from the continuum, fading over this many eV.
    balance_fade: float = 40.0
    #: L2 has the features of L3, and M4 those of M5. Its own are this many times as large.
    partner: float = 0.8
    #: A delayed edge has features before it has risen, as if it had this share of its top: an L
    #: edge, and any other.
    early: tuple[float, float] = (0.8, 0.25)
    #: Tails and pre-peaks before the onset, and the eV over which they fade.
    tail: float = 0.04
    tail_fade: float = 5.0
    #: The area of both white lines together, and of one alone: in an L edge, and in an M edge,
    #: whose f shell the neighbours hardly reach.
    lines_together: float = 0.13
    line: tuple[float, float] = (0.13, 0.06)
    #: Its profile changes in Hermite functions that keep that area: how many times as wide as the
    #: line they are, how many there are, and their size.
    profiles: tuple[tuple[float, int, float], ...] = ((1.0, 3, 0.3), (2.5, 2, 0.1))
    #: How long a delayed edge takes to rise, and how sharp any edge is.
    delay: float = 0.25
    sharpness: float = 0.3

    #: The share of its first 100 eV that an edge gains or loses against the sum rule.
    violation: float = 0.025
    #: Bonding changes the count of d or f holes by this many, and the white lines with them.
    holes: float = 0.6
    #: Where the shell is all but full, as in copper, a line comes and goes: so many times that.
    absent_line: float = 2.0
    #: Screening and the solid's empty states change the first 100 eV of a K, L or other edge.
    screening: tuple[float, float, float] = (0.025, 0.05, 0.07)
    #: The tail is off by `tilt` for each factor of e in energy, and bends by `bend`.
    tilt: float = 0.17
    bend: float = 0.02
    #: A minor subshell's strength, and one shell's against another's of the same element.
    minor: float = 0.3
    shell: float = 0.3
    #: A calibration leaves this share of the errors of the cross section.
    uncancelled: float = 0.6
    #: The eV by which an onset is wrong once it has been found.
    onset: float = 1.5


@dataclass(frozen=True)
class SizePriors:
    """How far the features of one edge are larger or smaller than usual.

    These are for the logarithm of their variance: in what all of an edge's features share, in what
    its narrow ones share, as the resolution decides on them, and in each zone alone.
    """

    common: float = 1.5
    narrow: float = 1.5
    own: float = 1.0
    #: No solid lacks extended structure, so past the second zone this is the least.
    least_far: float = -2.0
    #: The zones end at these many eV past the onset.
    zones: tuple[float, ...] = (15.0, 45.0, 120.0)


@dataclass(frozen=True)
class BackgroundPriors:
    """How far the logarithm of a background, as a detector records it, is from a straight line."""

    #: The level, the exponent and the curvature in a log-log plot.
    power_law: tuple[float, float, float] = (3.0, 3.0, 0.6)
    #: Over a factor of e in energy: the change of that curvature, and sudden changes of the
    #: exponent and of the level. Below `low_energy` eV the outer shells make all three larger.
    bends: float = 1.2
    kinks: float = 0.08
    steps: float = 0.003
    low_energy: float = 150.0
    #: Ripples of the detector's response, and the far fine structure of lower edges: their length
    #: in the logarithm of the energy, and their share of the counts.
    ripples: tuple[tuple[float, float], ...] = ((0.012, 0.001), (0.05, 0.002))
    #: What the best detector's pattern leaves in one fine bin, as a share of the counts.
    pattern: float = 0.0007
    #: Stray light and a dark level, as a share of the lowest counts.
    pedestal: float = 0.02
    #: A response may fall by this share at either end, over these shares of the detector.
    roll_off: float = 0.1
    roll_off_reaches: tuple[float, ...] = (0.005, 0.02)


@dataclass(frozen=True)
class ScatteringPriors:
    """The plural scattering of a specimen whose low loss is not known, or not exactly."""

    #: A usual t/lambda, and how far a specimen is from it.
    thickness: float = 0.4
    thickness_spread: float = 0.4
    #: The t/lambda that a low loss misses.
    missed: float = 0.03
    #: A usual plasmon's energy and width, and how far a specimen's energy is from it, in eV.
    plasmon: float = 24.0
    plasmon_width: float = 16.0
    plasmon_spread: float = 5.0


@dataclass(frozen=True)
class AxisPriors:
    """Where edges lie against the table."""

    #: A solid moves an onset up by this many eV, give or take that many.
    chemical_shift: float = 1.0
    chemical_spread: float = 3.0
    #: Axes that are well and roughly calibrated, displaced, and stretched: how likely each is, its
    #: offset in eV, its dispersion as a share, and the share of its energy by which one onset
    #: strays from that, since a dispersion can vary along the detector and tables disagree on deep
    #: levels.
    kinds: tuple[tuple[float, float, float, float], ...] = (
        (0.65, 1.5, 0.002, 0.002),
        (0.25, 5.0, 0.005, 0.002),
        (0.06, 16.0, 0.01, 0.002),
        (0.04, 8.0, 0.025, 0.007),
    )
    #: No edge is sought further from the table than this many eV plus this share of its energy.
    furthest: float = 22.0
    furthest_share: float = 0.035


@dataclass(frozen=True)
class SpecimenPriors:
    """Which elements a specimen holds. A cost is the logarithm of a probability."""

    #: No model of a real spectrum is exact, so its evidence is overstated. What is known beforehand
    #: counts this many times over to make up for that.
    weight: float = 1.6
    #: Contamination and oxide put traces of these on most specimens.
    ubiquitous: tuple[str, ...] = ("C", "O")
    #: The share of specimens that hold an element, or in which its edges are the ones to be seen.
    odds: tuple[tuple[float, str], ...] = (
        (0.3, "C O"),
        (0.06, "B N F Mg Al Si P S Ca Ti Cr Mn Fe Co Ni Cu Zn"),
        (0.02, "Li Na Cl K V Ga Ge As Sr Y Zr Nb Mo Ag In Sn Ba La Ce Hf Ta W Pt Au"),
        (0.0005, "Ar"),
        (0.00005, "He Ne Kr Xe Tc Pm Po At Rn Fr Ra Ac Pa Np Pu Am"),
    )
    other_odds: float = 0.008
    #: People record an element's deep edges, so outer ones alone are this much less likely.
    outer_only: float = 0.1
    #: The log odds of a common element that was named, but that the search did not see.
    unseen: float = -4.0
    #: An element with fewer atoms than this share of the commonest's is less likely in proportion.
    #: Such traces seldom show, and a small fault of the spectrum can look like one.
    minor_share: float = 0.1
    #: So is one whose edges stay under this share of the counts.
    faint_share: float = 0.2
    #: A noble gas is met in bubbles, so an edge of one that is more than faint has this cost.
    gases: tuple[str, ...] = ("Ne", "Ar", "Kr", "Xe")
    bulky_gas: float = 4.0
    #: Fine structure now and then has a peak far larger than is usual. So an element that shows
    #: only within `crowded` eV past another's onset has the cost `crowding`.
    crowded: float = 40.0
    crowding: float = 5.0


@dataclass(frozen=True)
class Priors:
    """All the priors of the model of a spectrum."""

    usual: UsualEdge = UsualEdge()
    edge: EdgePriors = EdgePriors()
    sizes: SizePriors = SizePriors()
    background: BackgroundPriors = BackgroundPriors()
    scattering: ScatteringPriors = ScatteringPriors()
    axis: AxisPriors = AxisPriors()
    specimen: SpecimenPriors = SpecimenPriors()


PRIORS = Priors()
