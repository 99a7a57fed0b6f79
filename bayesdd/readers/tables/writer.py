"""Observations as a CSV table."""

import csv
from typing import Any

import numpy as np

from bayesdd.data.observations import Observations, names_in
from bayesdd.data.points import LATER_COLUMNS
from bayesdd.readers.tables.cells import FORMAT, PLAIN_VERSION
from bayesdd.readers.tables.reader import CHECKSUM, SIMULATED
from bayesdd.storage.files import PathLike, atomic_path
from bayesdd.storage.text import escaped


def write_table(data: Observations, path: PathLike) -> None:
    kinematics, texts = data.points.used_columns(), data.points.used_texts()
    spelling = {name: escaped(name) for name in names_in(data)}
    is_plain = all(name == own for name, own in spelling.items()) and not (kinematics | texts).keys() & LATER_COLUMNS
    rows = [
        {"channel": channel, "value": data.value[row]}
        | {name: spelling[column[row]] for name, column in texts.items()}
        | {name: column[row] for name, column in kinematics.items() if not np.isnan(column[row])}
        for row, channel in enumerate(data.points.channel)
    ]
    extra_columns: dict[str, None] = {}
    for part in data.sets:
        order = np.argsort(part.rows)
        table = (part.array[:, order] if part.kind == "cov" else part.array).reshape(len(order), -1)
        names = ["error"] if part.kind == "error" else [f"{part.kind}_{i + 1}" for i in range(table.shape[1])]
        extra_columns |= dict.fromkeys(names)
        for row, numbers in zip(part.rows, table.tolist(), strict=True):
            rows[row] |= dict(zip(names, numbers, strict=True)) | ({"set": spelling[part.name]} if part.name else {})
    header = ["channel", *kinematics, *texts, *(["set"] if data.sets[0].name else []), "value", *extra_columns]
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(f"# {FORMAT.name} version {PLAIN_VERSION if is_plain else FORMAT.version}\n")
        if data.simulated:
            file.write(f"# {SIMULATED}\n")
        if data.checksum:
            file.write(f"# {CHECKSUM} {data.checksum}\n")
        # In quotes, a # starts no comment.
        quoting: Any = csv.QUOTE_STRINGS if any("#" in name for name in spelling) else csv.QUOTE_MINIMAL
        writer = csv.DictWriter(file, header, restval=None, lineterminator="\n", quoting=quoting)
        writer.writeheader()
        writer.writerows(rows)
