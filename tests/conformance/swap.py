"""Put talweg's functions where SciPy's tests look for SciPy's, and notice when they are called."""

import functools
import importlib
import inspect
import sys

import scipy.optimize

import talweg

# Some tests import a public name from the private module that defines it.
MODULES = ("", "._minimize", "._minpack_py", "._optimize", "._zeros_py")
SHARED_NAMES = sorted(set(talweg.__all__) & set(scipy.optimize.__all__))


def swap_in(on_call):
    """Replace every name that the two libraries share, for the rest of the process."""
    modules = [importlib.import_module(f"scipy.optimize{suffix}") for suffix in MODULES]
    for name in SHARED_NAMES:
        theirs, ours = getattr(scipy.optimize, name), getattr(talweg, name)
        replacement = ours if isinstance(ours, type) else _watched(ours, theirs, on_call)
        for module in modules:
            if getattr(module, name, None) is theirs:
                setattr(module, name, replacement)


def _watched(ours, theirs, on_call):
    @functools.wraps(ours)
    def function(*args, **keywords):
        # SciPy's other solvers keep SciPy's functions, so that their tests earn talweg nothing.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.startswith("scipy.optimize._"):
            return theirs(*args, **keywords)
        on_call()
        return ours(*args, **keywords)

    # SciPy's tests of root finders build their calls from the signature, and give up on one with
    # keyword-only parameters. None of talweg's is SciPy's, and each has a default.
    signature = inspect.signature(ours)
    function.__signature__ = signature.replace(
        parameters=[p for p in signature.parameters.values() if p.kind is not p.KEYWORD_ONLY]
    )
    return function
