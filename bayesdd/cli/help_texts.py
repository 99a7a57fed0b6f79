"""The long parts of --help."""

EXIT_STATUS = """\
exit status:
  0  done
  2  bad input or usage
  3  results written, but the sampler's diagnostics failed

Results go to standard output; progress and warnings go to standard error."""

DESCRIPTIONS = {
    "fit": """\
Make one reconstruction for each channel, z, ts and ensemble in TABLE. Each is saved in DIR
as a netCDF file that ArviZ opens, and its summary is printed. A fit that DIR already holds,
with the same data and settings, is kept.

A table has one row for each point:

  channel,nu,nubar,t,z,value,error
  H-,1.18,0.59,-0.33,0.47,0.634,0.004

In place of nu and nubar a row may give n and k (a moment), or x and xi (a GPD value).
In place of error: cov_1 ... cov_N, or samples as jk_1 ..., bs_1 ..., cfg_1 ... or replica_1 ...
TABLE may also be the folder of an LHAPDF set, or one of the data sets hadstruc, etmc,
form-factors, pdf, helicity-pdf and constants. All but the first give u and d if the name ends in
-by-flavour.""",
    "predict": """\
Print POINTS as CSV, in order, with the columns mean and sd added.

POINTS has the columns of a table of data, without the measurements:

  channel,x,xi,n,k,compton,t,mu
  H-,0.5,0.25,,,,-0.8,2
  H+,,,2,0,,0,2
  H+,,0.25,,,re,-0.4,2

mu asks for matching and evolution to that scale, in GeV; without it the result is as
fitted. Add z, ts, spacing, pion_mass or box where DIR holds several fits of one channel.
After --joint ensembles or sources, a row without the last three, and without a source, is
at the physical point. The channels H, E and Ht with x give the whole GPD. After
--method fixed the results are exact, with no sampling noise. A warning names points
outside the data's range, and points where the prior dominates.""",
    "report": """\
Write report.html from the fits in DIR, with each figure as PDF and CSV in report_figures.
A study keeps its central fits and alternatives. Among the fits of `fit`, --central picks
them; the fits at the next z and the next ts then widen the band, as in the paper.""",
    "plan": """\
Print CANDIDATES as CSV, best first, with band_ratio: the band of TARGETS after that one
measurement over their band now, averaged over the targets.

TARGETS is a table as for predict. CANDIDATES is one too, with the column error:
  channel,nu,nubar,t,error
  H-,8,0,-0.3,0.02
Or it has momentum pairs, in units of 2π/L, whose errors are scaled from the data's own:
  pf_x,pf_y,pf_z,pi_x,pi_y,pi_z
  1,0,7,0,0,7

The hyperparameters stay as fitted, and a new measurement is independent of the old ones.""",
    "run": """\
Do a whole analysis. DIR gets the posteriors, the replicas (H_umd_m.h5, H_umd_p.h5,
E_umd_m.h5, E_umd_p.h5) and report.html, which has each fit's summary. A rerun keeps each
fit whose data and settings are unchanged.

built-in studies:
  demo      the paper's analysis on simulated data; needs nothing else
  physical  five simulated ensembles, taken to the physical point
  hadstruc  HadStruc's real moments; needs the extra bayesdd[hadstruc]
  nucleon   the physical nucleon, from experiment and two lattices; needs bayesdd[nucleon]""",
    "init": "Write a commented study file to start from.",
    "simulate": """\
Write simulated amplitudes with the paper's coverage, as jackknife samples, from a known
double distribution given at 2 GeV. The file is marked as simulated, and so is everything
made from it.""",
    "amplitudes": """\
Fit the two- and three-point functions in CORRELATORS, an HDF5 file (docs/formats.md), and
write the reduced amplitudes for every z and ts as jackknife samples, which `fit` reads.
Beside TABLE goes a page of checks, TABLE's name with _checks.html.

To try it:
  bayesdd simulate --correlators --out correlators.h5
  bayesdd amplitudes correlators.h5 --out amplitudes.h5""",
    "closure": """\
Simulate and fit many times, and report how often the bands cover the truth, against x, xi
and t, with a verdict. DIR gets closure.nc and closure.html; a rerun does only the missing
rounds. With --like the simulations have the kinematics and covariance of your own data.

Otherwise they have the paper's, and the methods fixed, uniform, laplace and nuts fit z = 5a.
quadrature adds the paper's alternatives in quadrature, joint-z fits z = 3a ... 6a at once,
and joint-ts both cuts. joint-ensembles takes five ensembles to the physical point, and
ignore-ensembles fits them as if they were one.

examples:
  bayesdd closure --out mine --like amplitudes.csv
  bayesdd closure --out closure
  bayesdd closure --out ranks --truth prior --rounds 200 --pairs 40
  bayesdd closure --out power --method joint-z --power-correction 0.1 --shape harder with-t""",
}

# Those that follow the options.
EXAMPLES = {
    "fit": """\
examples:
  bayesdd fit amplitudes.csv --out fits
  bayesdd fit low.csv high.csv --out fits --where gpd=H --bin-size 4
  bayesdd fit hadstruc --out fits --method fixed --set l_t=0.5
  bayesdd fit amplitudes.csv --out fits --joint z --z-max 0.6 --spacing 0.094
  bayesdd fit ensembles.csv --out fits --joint z --joint ensembles
  bayesdd fit amplitudes.csv --out fits --constrain channel=H-,n=1,t=0,value=1""",
}
