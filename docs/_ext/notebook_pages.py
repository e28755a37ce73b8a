"""Copy the notebooks to ``generated/notebooks``, since Sphinx reads only below its source."""

import shutil
from pathlib import Path


def copy_notebooks(app, config):
    source, target = Path(app.srcdir).parent / "notebooks", Path(app.srcdir, "generated/notebooks")
    if target.exists():
        shutil.rmtree(target)
    for path in [*source.glob("*.ipynb"), *source.glob("solutions/*.ipynb")]:
        copy = target / path.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, copy)  # with its date, so an unchanged notebook is not read again


def setup(app):
    app.connect("config-inited", copy_notebooks)
    return {"parallel_read_safe": True}
