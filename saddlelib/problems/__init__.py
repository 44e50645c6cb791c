"""The energies of the book, each as a function that returns a `Problem`."""

from importlib import import_module
from importlib.util import find_spec

_MODULES = {
    "biggs": "biggs",
    "muller_brown": "surfaces",
    "degenerate": "degenerate",
    "lane_emden": "lane_emden",
    "vacancy": "vacancy",
    "phase_field": "phase_field",
    "thomson": "thomson",
    "condensate": "condensate",
    "sphere_polynomial": "constrained_polynomials",
    "cylinder_polynomial": "constrained_polynomials",
    "rayleigh": "rayleigh",
    "lennard_jones": "lennard_jones",
    "from_ase": "atoms",
}
__all__ = []
for _name, _module in _MODULES.items():
    if find_spec(f"{__name__}.{_module}"):
        try:
            globals()[_name] = getattr(import_module(f"{__name__}.{_module}"), _name)
            __all__.append(_name)
        except ImportError as _error:
            globals()[_name] = _error
