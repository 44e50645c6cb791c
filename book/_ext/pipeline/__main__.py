"""Papermill's own command line, started through this package to get its quicker imports."""

from papermill.cli import papermill

if __name__ == "__main__":
    papermill()
