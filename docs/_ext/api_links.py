"""Link the calls that the guide names, such as ``get_prediction``, to the API reference."""

import re

from docutils import nodes
from sphinx.util.nodes import make_refnode

CALL = re.compile(r"(bslife\.|bsf\.|res\.|model\.|system\.)?([\w.]+)(\(.*\))?", re.DOTALL)
OWNERS = ["LifetimeResults.", "LifetimeModel.", "", "graphics.", "simulation."]
PREFIXES = {
    "bslife.": [""],
    "bsf.": ["formula.api."],
    "model.": ["LifetimeModel."],
    "system.": ["CompetingResults."],
}
#: Pages on which a bare name means first of all a method of this class.
SUBJECTS = {"guide/bayes": "BayesResults.", "guide/field_data": "CompetingResults."}


def candidates(text, docname):
    call = CALL.fullmatch(text)
    # A plain word, such as ``gamma`` or ``load``, is as likely to be a parameter or a column.
    if not call or not (call[1] or call[3] or "_" in call[2]):
        return []
    owners = [SUBJECTS.get(docname, OWNERS[0]), *OWNERS]
    owners = PREFIXES.get(call[1], owners)
    return [f"bslife.{owner}{call[2]}" for owner in owners]


def link_calls(app, doctree, docname):
    if not docname.startswith("guide/"):
        return
    objects = app.env.get_domain("py").objects
    for node in list(doctree.findall(nodes.literal)):
        if not isinstance(node.parent, nodes.paragraph):
            continue
        for name in candidates(node.astext(), docname):
            entry = objects.get(name)
            if entry and entry.objtype in {"class", "exception", "function", "method", "module"}:
                link = make_refnode(
                    app.builder, docname, entry.docname, entry.node_id, node.deepcopy(), name
                )
                node.replace_self(link)
                break


def setup(app):
    app.connect("doctree-resolved", link_calls)
    return {"parallel_read_safe": True}
