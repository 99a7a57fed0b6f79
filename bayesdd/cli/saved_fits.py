"""The commands that read saved fits."""

import csv
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bayesdd.data.points import NUMERIC_COLUMNS, Points
from bayesdd.errors import InputError, check_count, warn
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.overview import shared_warnings
from bayesdd.posterior.posterior import Posterior, load, with_warnings
from bayesdd.readers.tables import numbers
from bayesdd.readers.tables.cells import Cells, read_cells, tidy_numbers
from bayesdd.readers.tables.names import PAIR_COLUMNS
from bayesdd.readers.tables.reader import points_of, warn_of_unknown_columns
from bayesdd.results import predictions
from bayesdd.results.momentum_pairs import Lattice, measurements_of
from bayesdd.results.planning import Measurements, Plan
from bayesdd.results.saved import matching_fits, roles_in, saved_fits
from bayesdd.simulation.truths import check_truth
from bayesdd.storage.text import without_formula
from bayesdd.studies.folder import claimed_folder
from bayesdd.studies.run import REPORT
from bayesdd.vocabulary.labels import Label

_PLANNED = ("band_ratio", "band_ratio_together")


def predict(arguments: Namespace) -> None:
    cells, points = _table(arguments.points)
    added = ["mean", "sd"]
    if arguments.flags:
        added += ["extrapolated", "prior_dominated"]
    if arguments.flags and points.is_kind("compton").any():
        added += ["prior_share", "unphysical"]
    warn_of_unknown_columns(cells, expected=added)
    predicted = predictions.predict(
        arguments.folder, points, with_d_term=arguments.with_d_term, budget=arguments.budget
    )
    added += [name for name in predicted if name.startswith("sd_")]
    _print_table(cells, range(len(points)), {name: predicted[name] for name in added})


def plan(arguments: Namespace) -> None:
    if arguments.best is not None:
        check_count("--best", arguments.best, 1)
    labels, (target_cells, points) = saved_fits(arguments.folder), _table(arguments.targets)
    warn_of_unknown_columns(target_cells, expected=("mean", "sd"))
    points.refuse(points.is_whole, "a target belongs to one channel. Give {channel}- or {channel}+, or a row for each.")
    of_fit = matching_fits(arguments.folder, labels, points)
    fits = {path: with_warnings(load(path)) for path in of_fit}
    if any(each.data.simulated for each in fits.values()):
        warn("simulated", "this plan comes from simulated data.", "info")
    cells = read_cells(arguments.candidates, or_pairs=True)
    measurements = (
        _of_table(cells, arguments, labels, fits) if "channel" in cells.names else _of_pairs(cells, arguments, fits)
    )
    if not measurements:
        warn(
            "useless-candidates",
            f"{cells.path}: no candidate belongs to a fit that a target needs, so none shrinks a band.",
        )
    planned = Plan({fits[path]: points.take(own) for path, own in of_fit.items()}, measurements, len(cells.rows))
    if arguments.best is None:
        order, together = np.argsort(planned.first_ratios, kind="stable").tolist(), {}
    else:
        picked = planned.pick_best(arguments.best)
        order, together = list(picked), {_PLANNED[1]: np.array(list(picked.values()))}
    _print_table(cells, order, {_PLANNED[0]: planned.first_ratios[order], **together})


def report(arguments: Namespace) -> None:
    from bayesdd.report import contents, page, study_report  # these import Matplotlib

    folder = Path(arguments.folder)
    roles = roles_in(folder, dict(arguments.central), arguments.mu)
    path = Path(arguments.out) if arguments.out else (folder if folder.is_dir() else folder.parent) / REPORT
    if path.exists() and not page.is_page(path) and not arguments.force:
        raise InputError(
            f"{path} exists, and is no report of ours. Choose another --out, or add --force to replace it."
        )
    if (truth := arguments.truth or roles.truth) is not None:
        check_truth("truth", truth)
    if roles.guess:
        warn("central-fits-chosen", roles.guess)
    with progress_bar("reading the fits", 1, show=arguments.progress) as finished:
        results = contents.StudyResults(roles.load(), truth, list(map(load, roles.others)), roles.guess)
        finished(1)
    # A study's own report, drawn anew, is still the study's.
    is_unchanged = page.is_page(path) and not (arguments.central or arguments.mu or arguments.title or arguments.truth)
    fingerprint = (page.fingerprint_of(path) if is_unchanged else None) or ""
    title = arguments.title or roles.title or folder.resolve().name
    with claimed_folder(path.parent, force=arguments.force):
        study_report.Report(roles.mu).write(path, title, results, fingerprint, progress=arguments.progress)
    for warning in shared_warnings(results.posteriors):
        warning.issue()
    print(f"Done. Open {path}")


def _table(path: str) -> tuple[Cells, Points]:
    tidy_numbers(cells := read_cells(path))
    return cells, points_of(cells)


def _of_table(
    cells: Cells, arguments: Namespace, labels: Mapping[Path, Label], fits: Mapping[Path, Posterior]
) -> dict[Posterior, Measurements]:
    if any(value is not None for value in (arguments.spacing, arguments.sites, arguments.hadron_mass)):
        raise InputError(
            f"{cells.path}: --spacing, --sites and --hadron-mass are for momentum pairs, and this is a table of "
            "points. Leave them out."
        )
    tidy_numbers(cells)
    points = points_of(cells)
    if "error" not in cells.names:
        raise InputError(f"{cells.path}: there is no column error. Give the error that each measurement would have.")
    error = np.ma.filled(cells.numbers(["error"])[:, 0], np.nan)
    points.refuse(
        ~(np.isfinite(error) & (error > 0)), lambda row: f"the error is {error[row]:g}. Give a positive number."
    )
    warn_of_unknown_columns(cells, expected=(*_PLANNED, *PAIR_COLUMNS))
    # A joint fit that a target needs comes before the candidate's own. One that no target needs must still exist.
    needed = {path: fit.label_of_data for path, fit in fits.items()}
    is_needed = np.any([points.fit_for(label) for label in needed.values()], axis=0)
    matching_fits(arguments.folder, labels, points.take(~is_needed))
    # Both channels of a fit with the sea have one label here, and so get the same candidates.
    path_of, (rows,) = {label: path for path, label in needed.items()}, np.nonzero(is_needed)
    chosen = matching_fits(arguments.folder, {path: label for label, path in path_of.items()}, points.take(rows))
    return {
        fits[path]: Measurements(points.take(rows[own]), error[rows[own]], rows[own])
        for path, label in needed.items()
        if (own := chosen.get(path_of[label])) is not None
    }


def _of_pairs(cells: Cells, arguments: Namespace, fits: Mapping[Path, Posterior]) -> dict[Posterior, Measurements]:
    given = {name: getattr(arguments, name) for name in ("spacing", "sites", "hadron_mass")}
    if None in given.values():
        raise InputError(
            f"{cells.path}: momentum pairs need their lattice. Give --spacing (fm), --sites and --hadron-mass (GeV)."
        )
    if "error" in cells.names:
        raise InputError(
            f"{cells.path}: the errors of momentum pairs are scaled from the data. Remove the column error."
        )
    momenta, measurements = np.ma.filled(cells.numbers(PAIR_COLUMNS), np.nan), {}
    if (bad := ~((np.abs(momenta) <= arguments.sites / 2) & (momenta == momenta.round())).all(axis=1)).any():
        raise InputError(
            f"{cells.places[bad.argmax()]}: a momentum is not on this lattice. Give whole numbers up to L/2, in units "
            "of 2π/L."
        )
    for posterior in fits.values():
        own, note = measurements_of(
            momenta.astype(np.intp).reshape(-1, 2, 3),
            cells.text("flavour"),
            [*cells.places],
            Lattice(**given),
            posterior,
        )
        print(note, file=sys.stderr)
        if own is not None:
            measurements[posterior] = own
    return measurements


def _print_table(cells: Cells, rows: Sequence[int], added: Mapping[str, np.ndarray]) -> None:
    """Those rows as CSV, each followed by its entry of each added column."""
    kept = [column for column, name in enumerate(cells.names) if name not in added]
    if replaced := [name for name in added if name in cells.names]:
        text = f"its own columns {' and '.join(replaced)} are replaced by the results."
        warn("columns-replaced", f"{cells.path}: {text}", "info")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*(without_formula(cells.header[column]) for column in kept), *added])
    for row, *results in zip(rows, *added.values(), strict=True):
        echoed = (_echoed(cells.rows[row][column], cells.names[column]) for column in kept)
        writer.writerow([*echoed, *("" if np.isnan(each) else f"{each:.12g}" for each in results)])


def _echoed(cell: str, column: str) -> str:
    """Our numbers go back as plain ones, whatever their decimal mark was. Text must not turn into a formula."""
    if numbers.plain_number(cell) is None:
        return without_formula(cell.lower() if column == "compton" else cell)
    return numbers.normalised(cell) if column in (*NUMERIC_COLUMNS, "error") else cell
