"""The memory that one of the calls in large.py takes beyond its data. Needs Linux and glibc."""

import ctypes
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

AVAILABLE = platform.libc_ver()[0] == "glibc"


def peak_bytes(make, size):
    # A fresh process, whose allocator returns freed arrays, has no spare pages to hide a call in.
    environment = {**os.environ, "MALLOC_MMAP_THRESHOLD_": "65536"}
    command = [sys.executable, __file__, make.__name__, str(size)]
    return int(subprocess.check_output(command, env=environment))


def _status(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure(name, size):
    import large

    make = getattr(large, name)
    make(1000)()  # Loads the modules and the machine code.
    call = make(size)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    before = _status("VmRSS")
    call()
    return max(_status("VmHWM") - before, 4096)


if __name__ == "__main__":
    print(_measure(sys.argv[1], int(sys.argv[2])))
