"""Start JupyterLab so that the chapters open as notebooks."""

import sys
from pathlib import Path


def lab_command(root: Path) -> list[str]:
    settings = {
        "ServerApp.root_dir": root,
        "ServerApp.allow_root": True,  # containers often have no other user
        "LabApp.default_url": "/lab/tree/book/index.md",
        "LabApp.app_settings_dir": Path(__file__).parents[1] / "lab",
        "LabApp.extension_manager": "readonly",  # the default one consults the network
    }
    return [sys.executable, "-m", "jupyterlab", *(f"--{k}={v}" for k, v in settings.items())]
