"""The book's build: chapter → papermill → audited notebook → Jupyter Book.

``chapters`` reads the sources, ``execute`` runs and caches them, ``audit`` judges their outputs,
``pages`` gathers the reference pages, ``extension`` hands it all to Sphinx, and ``browser`` checks
the result. ``run.py``, beside this package, is the command line.
"""

import sys

# When JupyterLab is installed, importing nbformat makes jsonschema compile a grammar of web
# addresses that no notebook uses. That takes two seconds a process, and jsonschema does without.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
