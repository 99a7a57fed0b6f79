"""A Sphinx extension that shows the name of a file above its contents, for fences such as ```csv title="points.csv"."""

import re

NAMED_FENCE = re.compile(r'^```\w+ title="(.+?)"$', re.MULTILINE)


def add_captions(app, docname, source):
    source[0] = NAMED_FENCE.sub(r"```{code-block} text\n:caption: \1\n", source[0])


def setup(app):
    app.connect("source-read", add_captions)
    return {"parallel_read_safe": True}
