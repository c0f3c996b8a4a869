"""Copies of the user's classes and of their instances, for a sandbox."""

from abc import ABCMeta
from collections import ChainMap, OrderedDict, UserDict, UserList
from enum import Enum
from functools import cached_property, partial
from types import BuiltinFunctionType, FunctionType, GetSetDescriptorType, MemberDescriptorType
from typing import TYPE_CHECKING, Any

from talweg._tracing.library import is_library
from talweg._tracing.placeholders import CopiedClass, Pending, Refusing, complete, pending
from talweg._tracing.rules.dispatch import words

if TYPE_CHECKING:
    from talweg._tracing.sandbox import Sandbox

_MARKER_BASES = ("abc", "typing")
_STORAGE = (MemberDescriptorType, GetSetDescriptorType)
_METHODS = (FunctionType, property, cached_property, staticmethod, classmethod)
_MAKING_MEMBERS = words("__new__ __new_member__ _new_member_ _generate_next_value_")
_NOT_INHERITED = frozenset(
    words(
        "__dict__ __weakref__ __slots__ __init_subclass__ __del__ __abstractmethods__ _abc_impl "
        "__annotations__ __orig_bases__ __parameters__ __module__ __doc__ __firstlineno__ "
        "__static_attributes__ __slotnames__"
    )
)


class _CopiedCollection(CopiedClass, ABCMeta):
    """The class of a copy that keeps a base from collections.abc."""


def copy_class(sandbox: "Sandbox", kind: type) -> Any:
    if is_library(kind.__module__):
        return sandbox.library.replace(kind)
    if issubclass(kind, BaseException):
        return kind
    if issubclass(kind, Enum):
        return _copy_enumeration(sandbox, kind)
    if _foundation(kind) is None:
        return Refusing(kind, f"the class {kind.__name__} cannot be copied for tracing")
    bases = tuple(
        base if is_library(base.__module__) else sandbox.copy(base)
        for base in kind.__bases__
        if base.__module__ not in _MARKER_BASES
    )
    if id(kind) in sandbox.memo:  # a base refers to it
        return sandbox.memo[id(kind)]
    is_abstract = any(isinstance(base, ABCMeta) for base in bases)
    make = _CopiedCollection if is_abstract else CopiedClass
    copy: Any = make(kind.__name__, bases, {"__module__": kind.__module__})
    sandbox.memo[id(kind)] = copy
    if is_abstract:
        copy.__abstractmethods__ = frozenset()
    for name, member in vars(kind).items():
        if name in _NOT_INHERITED or type(member) in _STORAGE:
            continue
        if not name.startswith("__dataclass_") and type(member).__name__ != "_tuplegetter":
            descriptor, member = hasattr(type(member), "__get__"), sandbox.copy(member)
            if descriptor and type(member) is Pending:
                complete(member)
        setattr(copy, name, member)
    if type(kind).__call__ is not type.__call__:  # as a singleton's is
        copy.__new__ = Refusing(None, f"the metaclass of {kind.__name__} may have hidden state")
    sandbox.mappings.append((kind, vars(copy), dict(vars(copy))))
    return copy


def copy_descriptor(sandbox: "Sandbox", member: Any) -> Any:
    if type(member) is property:
        return property(*map(sandbox.copy, (member.fget, member.fset, member.fdel)))
    if type(member) is cached_property:
        copy = cached_property(sandbox.copy(member.func))
        copy.attrname = member.attrname
        return copy
    return type(member)(sandbox.copy(member.__func__))


# Enumerations


def _copy_enumeration(sandbox: "Sandbox", kind: Any) -> Any:
    make: Any = next(b for b in kind.__mro__ if b.__module__ == "enum" and issubclass(b, Enum))
    mixed = kind._member_type_
    if not is_library(mixed.__module__):
        return Refusing(kind, f"the class {kind.__name__} cannot be copied for tracing")
    values = [(name, sandbox.copy(member._value_)) for name, member in kind.__members__.items()]
    copy = make(kind.__name__, values, type=None if issubclass(make, mixed) else mixed)
    sandbox.memo[id(kind)] = copy
    for base in reversed(kind.__mro__):
        if is_library(base.__module__):
            continue
        for name, member in vars(base).items():
            if type(member) in _METHODS and name not in _MAKING_MEMBERS:
                type.__setattr__(copy, name, sandbox.copy(member))
    for name, member in kind.__members__.items():
        state = vars(copy[name])
        state.update({k: sandbox.copy(v) for k, v in vars(member).items() if k not in state})
        sandbox.mappings.append((member, state, dict(state)))
    sandbox.mappings.append((kind, vars(copy), dict(vars(copy))))
    return copy


def copy_member(sandbox: "Sandbox", member: Enum) -> Any:
    kind = type(member)
    if is_library(kind.__module__):
        return member
    copy = sandbox.copy(kind)
    if type(copy) is Refusing:
        return copy
    # A combination of flags has no name of its own.
    return copy[member._name_] if member._name_ in kind.__members__ else copy(member._value_)


# Instances


def copy_instance(sandbox: "Sandbox", instance: Any) -> Any:
    kind = type(instance)
    foundation = _foundation(kind)
    # A pending object cannot take on a class with a base from collections, and the functions of
    # `dataclasses` look at an object's type without touching the object.
    can_wait = not (any(map(_is_collection, kind.__mro__)) or hasattr(kind, "__dataclass_fields__"))
    if foundation is object and can_wait:
        return pending(partial(_fill_instance, sandbox, instance))
    if foundation is None:
        return Refusing(instance, f"a {kind.__name__} object may have hidden state")
    copy: Any
    if foundation is object:
        copy = sandbox.memo[id(instance)] = object.__new__(sandbox.copy(kind))
    elif foundation is tuple:
        copy = tuple.__new__(sandbox.copy(kind), sandbox.copy_each(instance))
    elif foundation is list:
        copy = sandbox.memo[id(instance)] = list.__new__(sandbox.copy(kind))
        list.extend(copy, initial := sandbox.copy_each(instance))
        sandbox.collections.append((instance, copy, initial))
    else:
        base: Any = OrderedDict if isinstance(instance, OrderedDict) else dict
        copy = sandbox.memo[id(instance)] = base.__new__(sandbox.copy(kind))
        sandbox.fill_mapping(instance, dict(base.items(instance)), copy)
    _fill_attributes(sandbox, instance, copy)
    return copy


def _is_collection(kind: type) -> bool:
    return kind.__module__ in ("collections", "collections.abc")


def _fill_instance(sandbox: "Sandbox", instance: Any, shell: Any) -> None:
    object.__setattr__(shell, "__class__", sandbox.copy(type(instance)))
    _fill_attributes(sandbox, instance, shell)


def _fill_attributes(sandbox: "Sandbox", instance: Any, copy: Any) -> None:
    kind = type(instance)
    state = dict(object.__getattribute__(instance, "__dict__")) if kind.__dictoffset__ else {}
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            for name, slot in vars(base).items():
                if type(slot) is MemberDescriptorType and hasattr(instance, name):
                    state[name] = slot.__get__(instance)
    if type(copy).__dictoffset__:
        owner = (instance,) if isinstance(instance, dict) else instance
        sandbox.fill_mapping(owner, state, object.__getattribute__(copy, "__dict__"))


def _foundation(kind: type) -> type | None:
    """The built-in type that holds an instance's state, or None if some of it is out of reach."""
    found: type = object
    for base in kind.__mro__[:-1]:
        if base in (tuple, list, dict, OrderedDict):
            found = base
        elif base.__module__ in _MARKER_BASES or base in (UserDict, UserList, ChainMap):
            continue
        elif base.__module__ != "collections.abc" and (
            is_library(base.__module__) or not _is_written_in_python(base)
        ):
            return None
    return found


def _is_written_in_python(kind: type) -> bool:
    members = vars(kind)
    return (
        bool(kind.__flags__ & (1 << 9))  # a heap type
        and type(members.get("__new__")) is not BuiltinFunctionType
        and ("__slots__" in members or kind.__dictoffset__ != 0)
    )
