"""Turns equations into MathML at build time, so that a browser needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def setup(app: Sphinx) -> None:
    """Register the renderer `mathml`."""
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))


def mathml(latex: str, is_block: bool) -> str:
    """The MathML of a formula. Raises `ValueError` if a command in it is unknown."""
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", latex)
    latex = re.sub(r"\\arg(?![A-Za-z])", r"\\mathrm{arg}", latex)
    markup = convert(latex, display="block" if is_block else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", markup):  # the converter would show it as text
        raise ValueError(f"MathML has no {unknown[0]}. Write the formula without it.")
    spaced = r'<mo lspace="0.17em" rspace="0.17em">\1</mo>'
    return re.sub(r"<mi>(log|ln|exp|sin|cos|tanh)</mi>", spaced, markup)


def _visit(translator: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    try:
        markup = mathml(node.astext(), is_block)
    except ValueError as error:
        logging.getLogger(__name__).warning(str(error), location=node)
    else:
        translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode
