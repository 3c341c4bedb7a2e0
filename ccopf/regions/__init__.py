"""Capacity regions: the mean line flows that keep the chance of an overload below p."""

from ccopf.exports import Exports

_exports = Exports(__name__)
__getattr__, __dir__, __all__ = _exports.load, _exports.names, _exports.names()
