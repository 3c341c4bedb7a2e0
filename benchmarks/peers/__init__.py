"""Other DC-OPF tools behind one call. None of them uses any code of ccopf.

Each module has `build(case, ...)`, which does what is needed only once, and returns a function
from the least and the greatest flows in MW to the cheapest dispatch in MW, or to None if it finds
none.
"""
