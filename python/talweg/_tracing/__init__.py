"""Turns a user's function into a recording, or says why it cannot. `record.record` is the entry.

record      the attempts, and the message when all fail
sandbox     a private copy of everything the function can reach
namespace   the globals and builtins of the copied code
classes     the copies of classes and instances
shortcut    a quicker copy, of a function that can change nothing
purity      what the function did to that copy
library     what becomes of NumPy, SciPy, pandas and the standard library in the copy
rules/      each library function in terms of the kernel's operations
"""
