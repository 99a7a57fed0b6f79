"""Passages that several public docstrings share, and the decorator that puts them in."""

import inspect
import re
from typing import cast

from bayesdd.memory import explains_lack_of_memory
from bayesdd.options.declaration import declared
from bayesdd.options.fitting import SamplingOptions
from bayesdd.options.inputs import AmplitudeOptions

_OPTIONS = declared(SamplingOptions) | declared(AmplitudeOptions)

PASSAGES = {
    name: f"\n{name}\n    {_OPTIONS[name].help.capitalize()}." for name in ("seed", "chains", "tune", "bin_size")
}
PASSAGES |= {
    "x": """
        x
            The quark's fraction of the hadron's mean momentum, from -1 to 1.
    """,
    "xi": """
        xi
            The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    """,
    "t": """
        t
            The squared momentum transfer in GeV², zero or negative.
    """,
    "n_and_k": """
        n, k
            The order of the Mellin moment, and the even power of ξ, with k < n. Odd n belongs to H-, E- and Ht+,
            and even n to H+, E+ and Ht-.
    """,
    "window": """
        x_min, x_max
            The ends of the window in the momentum fraction x.
        sharpness
            The paper's n: the Gaussian's standard deviation is (x_max - x_min) / (2 · sharpness).
    """,
    "mu": """
        mu
            The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
            fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    """,
    "z": """
        z
            A separation in fm. It asks a fit in MS-bar for the pseudo-distribution at that separation.
    """,
    "flavour": """
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".
    """,
    "flavour_of_data": """
        flavour
            Only the data of this flavour are drawn; by default all are.
    """,
    "scale_factor": """
        scale_factor
            A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
            one loop.
    """,
    "matching": """
        matching
            "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
            matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    """,
    "coupling": """
        alpha_s
            The strong coupling at 2 GeV, from 0.15 to 0.5.
        active_flavours
            3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.
    """,
    "ensemble": """
        spacing, pion_mass, box
            After a joint fit of ensembles, the lattice spacing (fm), pion mass (GeV) and box length (fm) of the
            result. Any that is omitted takes its physical value.
    """,
    "columns": """
        columns
            A table, as a mapping from column names to numbers or to sequences of one length. The names say what
            each row is: `{"n": [1, 3], "t": -0.5}` are moments, `{"x": 0.3, "xi": 0.25, "mu": 2}` is the GPD, and
            `{"compton": ["re", "im"], "xi": 0.25, "t": -0.5}` is a Compton form factor. t is in GeV², mu in GeV and
            z in fm.
    """,
    "result_draws": """
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
    """,
    "posterior": """
        posterior
            The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    """,
    "hadron": """
        hadron
            The fits, as a `Hadron`. It sets the scale, and the alternatives that widen any band.
    """,
    "gpd_name": """
        name
            "H", "E" or "Ht" for the whole GPD, or a channel such as "H-".
    """,
    "alternatives": """
        alternatives
            Other fits of the same channel, each under a name. Each one's shift of the mean is added to the band in
            quadrature, as in the paper.
    """,
    "replicas": """
        replicas
            How many draws to write. If a fit has fewer, that many are written, with a warning.
    """,
    "method": """
        method
            "nuts" infers the kernel's hyperparameters with the No-U-Turn sampler. "laplace" finds the same posterior
            faster, by importance sampling around its mode, and runs NUTS if its weights are poor. "fixed" keeps the
            baseline of the paper, arXiv:2604.21476, and is a closed form. "uniform" is the paper's scheme: 100 sets of
            hyperparameters from its ranges, with 10 draws each.
    """,
    "pooled": """
        pooled
            Whether the shapes of several channels' kernels are partly pooled. Their data are taken as independent.
    """,
    "model_options": """
        hyperparameters
            For any of sigma, gamma, delta, eta, l_beta, l_alpha, l_t (GeV²), mass (GeV), roughness, slope_beta,
            slope_alpha, pole_order and scatter: a number that fixes it, or, where they are inferred, a prior such as
            `{"distribution": "LogNormal", "mu": -1.0, "sigma": 0.4}`. `ExtendedKernel` explains them; scatter is
            further independent noise, in units of each point's error.
        kernel
            "extended", "paper", or "gibbs" for the form of the paper's that is always positive semidefinite. The
            default is "extended", but "paper" for the methods "fixed" and "uniform", and for a call that sets any
            of the paper's seven hyperparameters and none that only "extended" has.
        mean
            The prior mean: "zero", or "radyushkin" for the paper's ansatz.
        joint
            "z" fits all separations at once: one MS-bar double distribution at 2 GeV, plus power corrections of
            size power_size · (z / 0.5 fm)² and discretisation effects of size discretisation_size · spacing / z.
            "ts" fits all cuts at once: a ground state, plus contamination_size · exp(-contamination_decay · (ts -
            first ts)). "ensembles" fits all ensembles at once: the physical double distribution, plus effects of
            the pion mass, the spacing and the volume, of the sizes pion_mass_size, spacing_size and volume_size;
            a nucleon also has a pion cloud, of the size cloud_size.
            "sources" fits experiment and several calculations at once, by the column `source`: one physical double
            distribution at 2 GeV, and for each calculation a scatter and a discrepancy of its own (source_size), beside
            one that they share (shared_size); profile_size frees the dependence on ξ, and a nucleon has its cloud.
            "sea" fits both channels of a GPD at once, as valence quarks plus antiquarks of the size sea_size; it needs
            `fit_hadron`.
            "flavours" fits the proton's u and d quarks at once, by the column `flavour`. Each has its own terms, and
            its own sigma, delta and mass, such as sigma_u; their charges 2 and 1 are imposed.
            They combine, as in `("z", "ensembles")`. Each correction has a shape of its own, and its size is a
            hyperparameter, relative to sigma.
        spacing
            The lattice spacing in fm, for a joint fit of z whose data lack that column.
        physical_sources
            In a joint fit of sources, the calculations that are extrapolated and whose errors are complete. They see
            the physical double distribution, as experiment does.
        reduced_ratio
            For joint fits of H-, whether the data are exactly 1 at ν = ν̄ = t = 0. The corrections then vanish
            there, and a joint fit of z, of ensembles or of sources imposes A_{1,0}(0) = 1.
        spacing_power, physical_mass, quartic_mass
            For a joint fit of ensembles: the power of the spacing, the physical pion mass in GeV, and whether there
            is a term in m_π⁴, of the size quartic_size, beside that in m_π².
        matching_in_band
            For a joint fit of z, whether the change to one loop, or to the other prescription, times a unit normal
            number, is a term of the model. It is then not fitted as a power correction, and the bands include it.
    """,
    "constraints": """
        constraints
            Table rows with exact values: `[{"n": 1, "k": 0, "t": 0, "value": 1}]` imposes A_{1,0}(0) = 1.
    """,
    "fit_mesh": """
        mesh
            The `Mesh` that holds the double distribution; by default the one that the data were read with.
    """,
    "data_mesh": """
        mesh
            The kinematics must lie inside it, and fits of these data use it. By default the paper's.
    """,
    "replica_floor": """
        replica_floor
            The replicas of a fit vary in only a few directions, so each point gains an independent error of this
            fraction of its value.
    """,
    "hadron_mass_and_particle": """
        hadron_mass, particle
            The hadron's mass in GeV, and its number in the Particle Data Group's scheme; by default a proton's. The
            mass tells which Compton form factors are `unphysical`, and the number goes into an LHAPDF set.
    """,
    "process": """
        kernel
            The prior covariance: one of ours, such as `ExtendedKernel`, or any function from a `Mesh` to the
            covariance among its vertices and that among its knots in t. It may hold random variables.
        mean
            The prior mean as a function of (β, α, t), which may hold random variables, or None for zero.
        mu
            A scale in GeV. With it the double distribution is in MS-bar at that scale, and the data may have
            several z.
        physical_mass
            The physical pion mass in GeV, for data of several ensembles.
    """,
    "kernel_shape": """
        sigma
            The overall size σ of the prior's width.
        gamma, delta, eta
            The powers with which that width grows towards β = 0, vanishes at β = 1, and vanishes on the edge α + β
            = 1.
        l_beta, l_alpha, l_t
            The correlation lengths in β (on a logarithmic scale), in α, and in t (GeV²). Longer ones make the
            double distribution smoother.
    """,
    "pymc_model": """
        model
            The PyMC model; by default that of the enclosing `with` block.
    """,
    "draws": """
        draws
            The number of draws for each chain; for NUTS it is 500 by default. Unless it is given, chains that fail
            the diagnostics are run once more, longer and with smaller steps, and the summary says so.
    """,
    "target_accept": """
        target_accept
            The acceptance rate that NUTS aims at, between 0 and 1. Raise it against divergences.
    """,
    "progress": """
        progress
            Whether to show the progress of the work.
    """,
    "truth": """
        model
            The true double distribution at 2 GeV: a name from docs/validation.md, such as "radyushkin", "gk" or
            "regge"; "random-7" for the member 7 of a random family, or "random" for the member `seed`; a function
            h(β, α, t); or a mapping from channels to such functions. It is integrated directly, not on a mesh.
    """,
    "own_gpd": """
        f
            Your GPD at this ξ, in the given combination, as a vectorised function on 0 < x < 1.
        x
            The momentum fractions at which the result is wanted, from 0 to 1.
        xi
            One skewness ξ, from -1 to 1.
    """,
    "combination": """
        combination
            "-" for F(x) + F(-x), which is quarks minus antiquarks, or "+" for F(x) - F(-x), which is their sum.
    """,
    "extracted": """
        result
            What `lattice.extract_amplitudes` returned.
    """,
    "example": """
        example
            Which of the pairs of momenta that were kept as examples to draw. Number 0 is the pair at rest.
    """,
    "two_point_fits": """
        final, initial
            The fits of the two-point functions at the two momenta, on the same configurations and bins.
    """,
    "cut": """
        ts
            The excited-state cut: only times at least this many sites from source and sink are used.
    """,
    "ground_state_method": """
        method
            How the ground state is isolated: "two_state" fits it with one excited state, "ground_state" fits it
            alone, and "summation" takes the slope of the summed ratio.
    """,
    "dashed_model": """
        model
            A known double distribution to draw dashed at the same scale, given as for `bayesdd.simulate`.
    """,
    "ax": """
        ax
            The Matplotlib axes to draw on; by default those of a new figure.
    """,
    "result_axes": """
        matplotlib.axes.Axes
            The axes that were drawn on. Save the picture with their `figure.savefig`.
    """,
    "example_fit": """
        >>> import bayesdd
        >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
        >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
        >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
    """,
}


def documented[T](item: T) -> T:
    """Replace each line of its docstring that holds only names, such as `$mu $ax`, by those passages.

    Since this marks what users call, a function also gets to explain a lack of memory.
    """

    def passages(line: re.Match[str]) -> str:
        return "\n".join(inspect.cleandoc(PASSAGES[name[1:]]).rstrip() for name in line[0].split())

    if item.__doc__:  # python -OO strips docstrings
        item.__doc__ = re.sub(r"(?m)^\$\w+( \$\w+)*$", passages, inspect.cleandoc(item.__doc__))
    return cast(T, explains_lack_of_memory(item)) if inspect.isfunction(item) else item
