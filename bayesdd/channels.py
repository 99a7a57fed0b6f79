"""The four channels and the D-term, and the names of the reconstructions made in them."""

from dataclasses import dataclass
from typing import Literal

CHANNELS = ("H-", "H+", "E-", "E+")
GPDS = ("H", "E")
D_TERM = "D"
ALL_CHANNELS = (*CHANNELS, D_TERM)

type Combination = Literal["-", "+"]


def combination_of(channel: str) -> Combination:
    """'-' for F(x) + F(-x), which is even in x, and '+' for F(x) - F(-x), which is odd."""
    return "-" if channel.endswith("-") else "+"


def combination_in_file_names(channel: str) -> str:
    return {"-": "m", "+": "p"}[combination_of(channel)]


@dataclass(frozen=True)
class Label:
    """What tells one reconstruction from another. `None` means that the data do not say."""

    channel: str
    z: float | None = None
    ts: float | None = None
    mu: float | None = None

    def __str__(self) -> str:
        templates = {"z": "z = {:.9g} fm", "ts": "ts = {:.9g}", "mu": "mu = {:.9g} GeV"}
        given = [templates[name].format(value) for name, value in self.numbers().items()]
        return ", ".join([self.channel, *given])

    def numbers(self) -> dict[str, float]:
        numbers = {"z": self.z, "ts": self.ts, "mu": self.mu}
        return {name: value for name, value in numbers.items() if value is not None}

    @property
    def scale(self) -> tuple[float | None, float | None]:
        """(mu, z) of the result as fitted. Data that are in MS-bar keep their z only as a name."""
        return self.mu, None if self.mu else self.z

    @property
    def serves_any_z(self) -> bool:
        """An MS-bar double distribution that belongs to no one z predicts the pseudo-distribution at each."""
        return self.mu is not None and self.z is None

    @property
    def file_stem(self) -> str:
        parts = [f"{name}{value:.9g}" for name, value in self.numbers().items()]
        combination = [] if self.channel == D_TERM else [combination_in_file_names(self.channel)]
        return "_".join([self.channel[0], *combination, *parts])
