"""Run notebooks, and store their outputs with nothing that belongs to one machine or one run.

python docs/_sphinx/run_notebooks.py analysis/*.ipynb
"""

import base64
import io
import os
import re
import sys
import tempfile

import nbformat
from nbclient import NotebookClient
from PIL import Image

PROGRESS_BAR = re.compile(r"(?m)^.*\d+/\S+ +\d+:\d\d:\d\d *\n")
# Python puts the file and line before a warning, and that line's source after it.
WARNING = re.compile(r"(?m)^\S.*\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?")
WIDEST_IMAGE = 1100  # pixels


def smaller(png):
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.thumbnail((WIDEST_IMAGE, image.height))
    file = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def tidied(outputs):
    for output in outputs:
        if output.output_type == "stream":
            output.text = WARNING.sub(r"\1", PROGRESS_BAR.sub("", output.text))
            if not output.text.strip():
                continue
        elif "image/png" in output.data:
            output.data["image/png"] = smaller(output.data["image/png"])
            output.metadata = {}
        yield output


def refresh(path):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook, record_timing=False, coalesce_streams=True, resources={"metadata": {"path": folder}}
        )
        client.execute()
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(tidied(cell.outputs))
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # another backend would show no figures
    for path in sys.argv[1:]:
        print(path, flush=True)
        refresh(path)
