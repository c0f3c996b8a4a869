"""The address and the C signature of a function from ctypes, cffi, numba or SciPy."""

import ctypes
import re
from typing import Any, NamedTuple


class Pointer(NamedTuple):
    """Types are spelled as in C, without `const` or spaces; signed integers as int32 and int64."""

    address: int
    result: str
    arguments: tuple[str, ...]
    user_data: int = 0

    def signature(self) -> str:
        return f"{self.result} ({', '.join(self.arguments)})"


_INTEGER_SIZES = {
    "int": ctypes.sizeof(ctypes.c_int),
    "long": ctypes.sizeof(ctypes.c_long),
    "longlong": 8,
    "int32_t": 4,
    "int64_t": 8,
    **dict.fromkeys(
        ("size_t", "ssize_t", "intptr_t", "ptrdiff_t", "npy_intp", "Py_ssize_t"),
        ctypes.sizeof(ctypes.c_size_t),
    ),
}
_USES_PYTHON_API = 4  # ctypes' flag on functions that need the GIL.


def function_pointer(function: Any, name: str) -> Pointer:
    if _is_low_level_callable(function):
        # The tuple's first item is a capsule, but the class hides its items.
        pointer = _from_capsule(tuple.__getitem__(function, 0), name)
    elif _is_capsule(function):
        pointer = _from_capsule(function, name)
    elif _is_cffi(function):
        pointer = _from_cffi(function, name)
    elif isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        pointer = _from_ctypes(function, name)
    elif hasattr(function, "address") and hasattr(function, "ctypes"):
        pointer = _from_ctypes(function.ctypes, name)
    else:
        raise TypeError(
            f"{name} must be a ctypes, cffi, numba.cfunc or LowLevelCallable function, "
            f"not {type(function).__name__}"
        )
    if not pointer.address:
        raise ValueError(f"{name} is a null pointer")
    return pointer


def data_address(user_data: Any) -> int:
    """Where a pointer points, or else where an array or a structure lies."""
    if isinstance(user_data, (ctypes.c_void_p, ctypes._Pointer)):
        return ctypes.cast(user_data, ctypes.c_void_p).value or 0
    if isinstance(user_data, (ctypes.Array, ctypes.Structure, ctypes.Union, ctypes._SimpleCData)):
        return ctypes.addressof(user_data)
    if _is_capsule(user_data):
        return _capsule_address(user_data)
    if _is_cffi(user_data) and _ffi().typeof(user_data).kind in ("pointer", "array"):
        return int(_ffi().cast("uintptr_t", user_data))
    if hasattr(user_data, "__array_interface__") and hasattr(user_data, "ctypes"):
        if not user_data.flags.c_contiguous:
            raise ValueError("user_data must be contiguous in C order; use np.ascontiguousarray")
        return int(user_data.ctypes.data)
    raise TypeError(
        f"user_data must be a NumPy array, or a ctypes or cffi object, "
        f"not {type(user_data).__name__}"
    )


def _is_low_level_callable(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "signature") and hasattr(value, "user_data")


def _is_capsule(value: Any) -> bool:
    return type(value).__name__ == "PyCapsule"


def _is_cffi(value: Any) -> bool:
    return type(value).__module__ == "_cffi_backend" and type(value).__name__.endswith(
        ("CDataBase", "CDataOwn", "CDataOwnGC", "CDataFromBuf", "CDataGCP")
    )


def _ffi() -> Any:
    import cffi

    return cffi.FFI()


def _spelled(c_type: str) -> str:
    plain = re.sub(r"\bconst\b|\s", "", c_type)
    return f"int{8 * _INTEGER_SIZES[plain]}" if plain in _INTEGER_SIZES else plain


def _from_cffi(function: Any, name: str) -> Pointer:
    ffi = _ffi()
    c_type = ffi.typeof(function)
    if c_type.kind != "function":
        raise TypeError(f"{name} must point to a function, but its type is {c_type.cname}")
    arguments = [_spelled(argument.cname) for argument in c_type.args]
    if c_type.cname.endswith("...)"):
        arguments.append("...")
    address = int(ffi.cast("uintptr_t", function))
    return Pointer(address, _spelled(c_type.result.cname), tuple(arguments))


def _from_ctypes(function: Any, name: str) -> Pointer:
    if function.argtypes is None:
        raise TypeError(f"{name} has no signature; set its argtypes and restype")
    if function._flags_ & _USES_PYTHON_API:
        raise TypeError(f"{name} needs the GIL; declare it with CFUNCTYPE or load it with CDLL")
    address = ctypes.cast(function, ctypes.c_void_p).value or 0
    arguments = tuple(map(_ctypes_name, function.argtypes))
    return Pointer(address, _ctypes_name(function.restype), arguments)


def _ctypes_name(c_type: Any) -> str:
    if c_type is None:
        return "void"
    if hasattr(c_type, "_dtype_"):  # From np.ctypeslib.ndpointer.
        return "double*" if c_type._dtype_ == "float64" else f"{c_type._dtype_}*"
    inner = getattr(c_type, "_type_", None)
    if isinstance(inner, type):
        return f"{_ctypes_name(inner)}*"
    if inner in ("i", "l", "q") or c_type is ctypes.c_size_t:
        return f"int{8 * ctypes.sizeof(c_type)}"
    label: str = getattr(c_type, "__name__", repr(c_type))
    return "void*" if inner == "P" else label.removeprefix("c_")


def _capsule_call(function: str, result: Any, capsule: Any, *names: bytes | None) -> Any:
    # Setting argtypes on ctypes.pythonapi would change them for every module.
    prototype = ctypes.PYFUNCTYPE(result, ctypes.py_object, *[ctypes.c_char_p] * len(names))
    return prototype((function, ctypes.pythonapi))(capsule, *names)


def _capsule_address(capsule: Any) -> int:
    label = _capsule_call("PyCapsule_GetName", ctypes.c_char_p, capsule)
    return _capsule_call("PyCapsule_GetPointer", ctypes.c_void_p, capsule, label) or 0


def _from_capsule(capsule: Any, name: str) -> Pointer:
    label = (_capsule_call("PyCapsule_GetName", ctypes.c_char_p, capsule) or b"").decode()
    match = re.fullmatch(r"([^()]+)\((.*)\)", label)
    if not match:
        raise TypeError(f"{name} must be named after its C signature, but its name is {label!r}")
    arguments = tuple(map(_spelled, match[2].split(",")))
    context = _capsule_call("PyCapsule_GetContext", ctypes.c_void_p, capsule) or 0
    return Pointer(_capsule_address(capsule), _spelled(match[1]), arguments, context)
