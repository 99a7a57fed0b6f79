"""The table of channels. Other modules ask it what a channel is like, and never read that from the name."""

from dataclasses import dataclass
from typing import Literal

# "-" is F(x) + F(-x), which is even in x, and "+" is F(x) - F(-x), which is odd. A channel's name follows its charge
# conjugation, so for the helicity GPD it has the other sign.
type Combination = Literal["-", "+"]

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Channel:
    name: str
    gpd: str  # the whole GPD that it is a half of; the D-term is its own
    combination: Combination
    file_stem: str
    symbol: str
    moment_letter: str
    sigma: float  # the size of its prior: the paper's baseline
    ansatz_charge: float = 0.0  # of the Radyushkin mean
    charge: float | None = None  # the first moment at t = 0, where a sum rule gives it
    d_term_sign: int = 0  # with which the D-term adds to its GPD
    is_d_term: bool = False
    gives_momentum: bool = False  # its second moment is the momentum fraction, which is positive
    flips_helicity: bool = False  # of the nucleon; the pion cloud then changes its first moment at t = 0 too
    is_axial: bool = False  # it evolves as the others do, but has a matching of its own, at one loop

    @property
    def has_cloud(self) -> bool:
        """Whether the pion cloud changes its slope in t by a logarithm."""
        return not (self.is_d_term or self.is_axial)

    @property
    def is_even(self) -> bool:
        """In x. It then has the odd moments n, and its amplitude is the real part."""
        return self.combination == "-"

    @property
    def is_in_dvcs(self) -> bool:
        """Whether it is quarks plus antiquarks, which is what two photons couple to."""
        return self.is_even == self.is_axial

    @property
    def lowest_moment(self) -> int:
        return 1 if self.is_even else 2

    def moment_symbol(self, n: int, k: int = 0) -> str:
        return self.moment_letter + (f"{n}" if self.is_d_term else f"{n},{k}").translate(_SUBSCRIPTS)


CHANNELS = {
    channel.name: channel
    for channel in (
        Channel("H-", "H", "-", "H_m", "H⁽⁻⁾", "A", sigma=3.0, ansatz_charge=1.0, charge=1.0),
        Channel("H+", "H", "+", "H_p", "H⁽⁺⁾", "A", sigma=4.0, ansatz_charge=1.0, d_term_sign=1, gives_momentum=True),
        Channel("E-", "E", "-", "E_m", "E⁽⁻⁾", "B", sigma=10.0, ansatz_charge=3.0, flips_helicity=True),
        Channel("E+", "E", "+", "E_p", "E⁽⁺⁾", "B", sigma=7.0, ansatz_charge=2.0, d_term_sign=-1, flips_helicity=True),
        Channel("D", "D", "+", "D", "D", "C", sigma=1.0, is_d_term=True),
        # Sized like H-, in proportion to the first moment: g_A for Ht+, and about 1 for the valence quarks.
        Channel("Ht-", "Ht", "+", "Ht_m", "H̃⁽⁻⁾", "Ã", sigma=3.0, ansatz_charge=1.0, is_axial=True),
        Channel("Ht+", "Ht", "-", "Ht_p", "H̃⁽⁺⁾", "Ã", sigma=4.0, ansatz_charge=1.3, is_axial=True),
    )
}
D_TERM = next(name for name, channel in CHANNELS.items() if channel.is_d_term)
PAPER_CHANNELS = ("H-", "H+", "E-", "E+")
# Each whole GPD's channels: the even one, then the odd one.
GPDS = {
    even.gpd: (even.name, odd.name)
    for even in CHANNELS.values()
    for odd in CHANNELS.values()
    if even.gpd == odd.gpd and even.is_even and not odd.is_even
}
