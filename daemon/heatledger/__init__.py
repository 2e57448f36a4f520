"""Live energy content and heat loss of thermal energy stores.

The public interface is the command line, the site file and the published results. Of the Python
names only those in `__all__` here are public; every submodule is internal.
"""

from heatledger.analysis import analyse

__all__ = ["__version__", "analyse"]

__version__ = "0.1.0"
