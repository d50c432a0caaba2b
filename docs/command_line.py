"""A Sphinx directive that shows the help of every command."""

from docutils import nodes
from docutils.parsers.rst import Directive

from lyaforest.cli.parser import make_parser


class CommandLine(Directive):
    def run(self):
        sections = []
        for name, parser in make_parser()._subparsers._group_actions[0].choices.items():
            text = parser.format_help()
            section = nodes.section(ids=[name])
            section += [nodes.title(text=name), nodes.literal_block(text, text, language="text")]
            sections.append(section)
        return sections


def setup(app):
    app.add_directive("command-line", CommandLine)
    return {"parallel_read_safe": True}
