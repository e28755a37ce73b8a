"""Residuals against the fitted life, the cases' order or a covariate."""

from typing import Any

import numpy as np
from scipy import special

from bslife.diagnostics.rows import largest
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import MOST_NAMED, Panel
from bslife.inputs.messages import check_choice
from bslife.reports.cases import case_panel
from bslife.reports.columns import varying_columns
from bslife.reports.outcome import Outcome


@np.errstate(all="ignore")
def residual_panel(
    outcome: Outcome, values: Array, deviates: Array, ylabel: str, against: str, centre: float
) -> Panel:
    """Return a panel that names the rows whose `deviates` a clean sample is unlikely to reach."""
    spec, columns = outcome.spec, varying_columns(outcome.spec)
    check_choice("against", against, ("fitted", "index", *columns))
    options: dict[str, Any] = {"ylabel": ylabel, "levels": (centre,)}
    if against == "fitted":
        location = spec.reported.law.at(outcome.estimate.log_params).location
        location = np.broadcast_to(location, values.shape)
        if spec.log_response or not (np.abs(location) < 100).all():
            options |= {"x": location, "xlabel": "Fitted location (log time)"}
        else:
            options |= {"x": np.exp(location), "xlabel": f"Fitted {spec.located}", "xscale": "log"}
    elif against != "index":
        options |= {"x": columns[against].values, "xlabel": against}
    far = largest(np.abs(deviates), MOST_NAMED, -special.ndtri(min(0.25 / spec.nobs, 0.025)))
    title = f"Residuals against {'fitted values' if against == 'fitted' else against}"
    return case_panel(spec, values, far, by_row=True, title=title, **options)
