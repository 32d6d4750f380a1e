"""Robust shape optimisation under uncertain loads and materials.

The commands and the file formats are the public interface. The modules are private.
"""

__version__ = "0.1.0"
