"""Read the ``link`` keyword."""

from typing import Any

from bslife.estimation.links import GeneralLink, Link
from bslife.inputs.messages import check_choice

_BY_NAME = {"log": "Log", "identity": "Identity", "sqrt": "Sqrt"}


def read_link(link: Any) -> tuple[Link, Any]:
    """Return the link, and a description of it that can be saved and read again."""
    if isinstance(link, str) and link == "log":
        return Link(), link
    from statsmodels.genmod.families import links  # slow to import, and seldom needed

    if isinstance(link, dict):
        function = getattr(links, link["name"])(*link["arguments"])
    elif isinstance(link, type) and issubclass(link, links.Link):
        function = link()
    elif isinstance(link, links.Link):
        function = link
    else:
        check_choice("link", link, _BY_NAME)
        function = getattr(links, _BY_NAME[link])()
    if isinstance(function, links.Log):
        return Link(), "log"
    if isinstance(function, links.Logit | links.LogC):
        raise ValueError(
            f"The {type(function).__name__} link is for probabilities, not for positive lives. "
            "Use 'log', 'identity', 'sqrt' or a statsmodels Power link."
        )
    kind = type(function)
    if kind.__module__ != links.__name__:
        return GeneralLink(function), kind if not vars(function) else function
    arguments = [function.power] if kind is links.Power else []
    arguments += [function.alpha] if isinstance(function, links.NegativeBinomial) else []
    return GeneralLink(function), {"name": kind.__name__, "arguments": arguments}
