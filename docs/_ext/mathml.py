"""Write formulas as MathML, which browsers draw with no script, font download or network."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging


def visit(translator, node):
    block = isinstance(node, nodes.math_block)
    try:
        markup = tex2mathml(node.astext(), as_block=block)
    except MathError as error:
        logging.getLogger(__name__).warning("Bad formula: %s", error, location=node)
        markup = translator.encode(node.astext())
    if r"\left" not in node.astext():  # as in TeX, a brace grows only when asked to
        for brace in "{}":
            markup = markup.replace(f"<mo>{brace}</mo>", f'<mo stretchy="false">{brace}</mo>')
    translator.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
    return {"parallel_read_safe": True}
