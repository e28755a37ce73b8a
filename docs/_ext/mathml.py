"""Write formulas as MathML, which browsers draw with no script, font download or network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

#: TeX that docutils accepts but draws as another formula, and what to write instead.
MISREAD = {
    r"\\[dt]?frac\s*\d": r"put the digits of a fraction in braces",
    r"\\(hat|tilde|bar)\s*(\\[a-zA-Z]+|\w|\{[^{}]*\})_": r"write {} between an accent and _",
}
#: Markup that brings a browser's spacing and letters closer to TeX's; see also manual.css.
AS_IN_TEX = {
    "<mo>&ApplyFunction;</mo>": '<mo class="applied">&ApplyFunction;</mo>',
    '<mo stretchy="false">/</mo>': '<mo stretchy="false" lspace="0" rspace="0">/</mo>',
    '<mo stretchy="false">|</mo>': '<mo stretchy="false" lspace="0" rspace="0">|</mo>',
    'class="capital-greek"': 'mathvariant="normal"',
}


def to_mathml(tex, block):
    for pattern, remedy in MISREAD.items():
        if re.search(pattern, tex):
            raise MathError(remedy)
    markup = tex2mathml(tex, as_block=block)
    for plain, better in AS_IN_TEX.items():
        markup = markup.replace(plain, better)
    if r"\left" not in tex:  # as in TeX, a brace grows only when asked to
        for brace in "{}":
            markup = markup.replace(f"<mo>{brace}</mo>", f'<mo stretchy="false">{brace}</mo>')
    return markup


def visit(translator, node):
    block = isinstance(node, nodes.math_block)
    try:
        markup = to_mathml(node.astext(), block)
    except MathError as error:
        logging.getLogger(__name__).warning("Bad formula: %s", error, location=node)
        markup = translator.encode(node.astext())
    translator.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
    return {"parallel_read_safe": True}
