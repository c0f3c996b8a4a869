"""Library functions in terms of the kernel's operations, one module for each area.

A rule is a function with the library function's signature, registered under its public name:

    @rule("numpy.ptp")
    def ptp(a, axis=None): ...

A keyword that the rule does not name is refused, and so is whatever raises `Unsupported`.
"""
