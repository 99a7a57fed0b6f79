"""The parser of the command line, with its texts made fit for reStructuredText."""

import argparse
import re
import textwrap

from bayesdd.cli.parser import build_parser


def preformatted(text):
    return f".. code-block:: text\n\n{textwrap.indent(text, '   ')}\n" if text else None


def parser_for_the_site():
    """The descriptions and examples are laid out for a terminal, so they keep their line breaks."""
    parser = build_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    for command in commands.choices.values():
        command.description = preformatted(command.description)
        command.epilog = preformatted(command.epilog.removesuffix(parser.epilog).strip())
        for action in command._actions:
            # As code, an option keeps its two hyphens.
            action.help = action.help and re.sub(r"--\w[\w-]*", r"``\g<0>``", action.help)
    parser.epilog = preformatted(parser.epilog)
    return parser
