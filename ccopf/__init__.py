"""Chance-constrained DC optimal power flow. The public names are listed in `__init__.pyi`."""

from ccopf.exports import Exports

_exports = Exports(__name__)
__getattr__, __dir__, __all__ = _exports.load, _exports.names, _exports.names()
