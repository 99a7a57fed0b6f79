"""From correlators to the observations that `fit` reads."""

import contextlib
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import Diagnostic, InputError, located, warn
from bayesdd.lattice.consistency import Consistency
from bayesdd.lattice.correlators import REST, UNNAMED, Correlators, Momentum, as_sets, describe, open_correlators
from bayesdd.lattice.jackknife import jackknife_error
from bayesdd.lattice.one_set import AMPLITUDES, Amplitude, SetAnalysis
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.messages.progress import progress_bar
from bayesdd.options.declaration import picked
from bayesdd.qcd.constants import HBAR_C
from bayesdd.storage.files import PathLike
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS, D_TERM, GPDS

_FORM_FACTORS = dict(zip(AMPLITUDES, ("F1", "F2", "A5"), strict=True))
_CHANNELS = dict(zip(AMPLITUDES, (GPDS["H"], GPDS["E"], [D_TERM]), strict=True))

type Source = PathLike | Correlators | Sequence[Correlators]


@dataclass(frozen=True, eq=False, repr=False)
class Amplitudes:
    """What `extract_amplitudes` found. Print it for the counts, and for all that was dropped.

    Its `observations` are the data for `bayesdd.fit`, and its `form_factors` and `dispersion` serve as checks.
    """

    _amplitudes: list[Amplitude]
    _sets: list[SetAnalysis]
    _source: str
    _mesh: Mesh | None
    _checksum: str

    @property
    def dropped(self) -> list[str]:
        """Each amplitude that is left out, with the reason."""
        return [f"{mention(self, each)}{reason}" for each in self._sets for reason in each.dropped]

    @cached_property
    def observations(self) -> Observations:
        """Jackknife samples at z ≠ 0, with ν, ν̄ ≥ 0; without the imaginary parts that vanish by symmetry."""
        rows: list[tuple[str, Amplitude, Floats]] = []
        for each in (amplitude for amplitude in self._amplitudes if amplitude.z):
            for channel in (CHANNELS[name] for name in _CHANNELS[each.name]):
                odd_in = each.nubar if channel.is_d_term else each.nu
                if channel.is_even:
                    rows.append((channel.name, each, each.samples.real))
                elif odd_in and (self._sets[0].settings.d_term or not channel.is_d_term):
                    rows.append((channel.name, each, np.sign(odd_in) * each.samples.imag))
        if not rows:
            raise InputError(f"{self._source}: no amplitude at z ≠ 0 is left. {' '.join(self.dropped[:1])}")
        channels, amplitudes, samples = zip(*rows, strict=True)
        columns = {key: np.array([getattr(a, key) for a in amplitudes]) for key in ("nu", "nubar", "t", "z", "ts")}
        # The D-term does not depend on ν, and without it fewer rows are distinct.
        is_d_term = [CHANNELS[channel].is_d_term for channel in channels]
        columns |= {"nu": np.where(is_d_term, 0, np.abs(columns["nu"])), "nubar": np.abs(columns["nubar"])}
        points = Points.build(channels, columns, [f"{self._source}, {describe(each.pair)}" for each in amplitudes])
        if (lattice := self._sets[0].correlators).pion_mass is not None:
            points = points.with_columns(spacing=lattice.a, pion_mass=lattice.pion_mass, box=lattice.a * lattice.L)
        names = np.array([each.set_name for each in amplitudes])
        members = {str(name): np.flatnonzero(names == name) for name in dict.fromkeys(names)}
        sets = [IndependentSet(name, own, "jk", np.array([samples[i] for i in own])) for name, own in members.items()]
        # Without a mesh of the user's, one that holds them all.
        mesh = self._mesh or Mesh(t_min=min(Mesh.t_min, np.floor(10 * columns["t"].min()) / 10))
        simulated = bool(lattice.simulated)
        from_samples = np.ma.masked_all(len(rows))
        data = checked_observations(points, from_samples, sets, source=self._source, mesh=mesh, simulated=simulated)
        return replace(data, checksum=self._checksum)

    @property
    def form_factors(self) -> xr.Dataset:
        """F1, F2 and A5 from z = 0, as a table of `name`, `t`, `ts`, `value` and `error`. A5 should be zero."""
        local = [each for each in self._amplitudes if not each.z]
        return self._table(
            name=[_FORM_FACTORS[each.name] for each in local],
            t=[each.t for each in local],
            ts=[each.ts for each in local],
            value=[each.samples.real.mean() for each in local],
            error=[jackknife_error(each.samples.real) for each in local],
        )

    @property
    def dispersion(self) -> xr.Dataset:
        """Each usable two-point fit's `momentum`, `energy` and `error`, and the `continuum` energy; all in GeV."""
        rows = []
        for each in self._sets:
            unit, mass = HBAR_C / each.correlators.a, each.two_point[REST].energy_mean[0]
            for momentum, fit in each.two_point.items():
                size = 2 * np.pi / each.correlators.L * np.linalg.norm(momentum)
                if not fit.failure:
                    rows.append(unit * np.array([size, fit.energy_mean[0], fit.energy_error[0], np.hypot(mass, size)]))
        return self._table(**dict(zip(("momentum", "energy", "error", "continuum"), np.transpose(rows), strict=True)))

    def __repr__(self) -> str:
        pairs = {(each.set_name, each.pair) for each in self._amplitudes}
        origin = "simulated " if self._sets[0].correlators.simulated else ""
        return f"<Amplitudes of {len(pairs)} momentum pairs, from {origin}{self._source}>"

    def __str__(self) -> str:
        return "\n".join([repr(self).strip("<>"), *(f"  dropped: {reason}" for reason in self.dropped)])

    def _table(self, **columns: Sequence[object]) -> xr.Dataset:
        origin = {"data": "simulated" if self._sets[0].correlators.simulated else "measured"}
        return xr.Dataset({name: ("row", column) for name, column in columns.items()}, attrs=origin)


def analyses_of(result: Amplitudes) -> list[SetAnalysis]:
    return result._sets


def warnings_of(result: Amplitudes) -> list[Diagnostic]:
    named = [
        warning.at(f"set {each.correlators.name!r}") if len(result._sets) > 1 else warning
        for each in result._sets
        for warning in each.warnings
    ]
    return [*named, *result._sets[0].consistency.warnings()]


def mention(result: Amplitudes, analysis: SetAnalysis) -> str:
    """The set's name at the start of a message, where there are several."""
    return f"set {analysis.correlators.name!r}, " if len(result._sets) > 1 else ""


@explains_lack_of_memory
def extract_amplitudes(
    correlators: PathLike | Correlators | Sequence[Correlators],
    *,
    ts: Sequence[int] = AmplitudeSettings.ts,
    t_min: int = AmplitudeSettings.t_min,
    t_max: int = AmplitudeSettings.t_max,
    method: str = AmplitudeSettings.method,
    project: str = AmplitudeSettings.project,
    bin_size: int = 1,
    d_term: bool = False,
    mesh: Mesh | None = None,
    progress: bool = True,
    states: int | None = None,
    gap_prior: Sequence[float] = (),
    average: bool = False,
    ranges: Mapping[Momentum, Sequence[int]] | None = None,
    sinks: Sequence[int] = (),
) -> Amplitudes:
    """Extract the reduced amplitudes of every pair of momenta, separation and cut from correlation functions.

    Parameters
    ----------
    correlators
        An HDF5 file as `write_correlators` writes it, or one or more `Correlators` of one ensemble.
    ts
        The excited-state cuts: the operator is at least this many sites from source and sink.
    t_min, t_max
        The first and the last time of the two-point fits, in sites.
    method
        How the ground state is isolated: "two_state" fits it with one excited state, "ground_state" fits it
        alone, and "summation" takes the slope of the summed ratio.
    project
        Apply the pseudo-inverse of the kinematic matrix "after" the fit in time, or "before" it.
    bin_size
        Average this many consecutive configurations.
    d_term
        Whether to give Im A₅ too, as the channel D.
    mesh
        The `Mesh` that fits of these data use; by default the paper's, made long enough in t.
    progress
        Whether to show the progress of the work.
    states, gap_prior, average
        As for `fit_two_point`. A momentum with one state has only that in the three-point fits too.
    ranges
        The first and last time for momenta that need their own, such as `{(0, 0, 3): (3, 12)}`.
    sinks
        The source-sink separations to use, in sites; by default all.

    Returns
    -------
    Amplitudes
        The data to fit, as `observations`, with the checks and a list of what was dropped.
    """
    settings = AmplitudeSettings(**picked(AmplitudeSettings, locals()))
    return extract(correlators, settings, mesh, progress=progress)


def _checksum(sets: Sequence[Correlators]) -> str:
    """What keeps other configurations apart, unless the user has named both the ensemble and the sets."""
    if all(each.pion_mass is not None and each.name not in ("", UNNAMED) for each in sets):
        return ""
    at_rest = (np.asarray(each.two_point[REST]).astype("<c8").tobytes() for each in sets)
    return f"{zlib.crc32(b''.join(at_rest)):08x}"


def extract(correlators: Source, settings: AmplitudeSettings, mesh: Mesh | None, *, progress: bool) -> Amplitudes:
    with contextlib.ExitStack() as stack:
        if isinstance(correlators, str | os.PathLike):
            source, sets = str(correlators), stack.enter_context(open_correlators(correlators))
        else:
            source, sets = "correlators", as_sets(correlators)
        stack.enter_context(threadpool_limits(1))  # the same bits on any number of cores
        total = sum(len(each.three_point) for each in sets)
        report = stack.enter_context(progress_bar("momentum pairs", total, show=progress))
        consistency, by_pair, checksum = Consistency(), [], _checksum(sets)
        analyses = [SetAnalysis(each, settings, consistency) for each in sets]
        for analysis in analyses:
            with located(f"{source}, set {analysis.correlators.name!r}" if len(sets) > 1 else source):
                for amplitudes in analysis.each_pair():
                    by_pair.append(amplitudes)
                    report(len(by_pair))
    result = Amplitudes([each for amplitudes in by_pair for each in amplitudes], analyses, source, mesh, checksum)
    for warning in warnings_of(result):
        warning.at(source).issue()
    if dropped := result.dropped:
        text = f"some amplitudes are dropped ({len(dropped)} cases), the first being {dropped[0]}."
        warn("amplitudes-dropped", f"{source}: {text}")
    return result
