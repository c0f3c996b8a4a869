"""`nox` checks the project; `nox --list` shows the further sessions."""

import importlib
import subprocess
import sys
from pathlib import Path

import nox

sys.path.insert(0, str(Path(__file__).parent))

from sessions.common import CHECKED_BUILD, TEST_TOOLS, install_checked

nox.options.sessions = ["lint", "types", "tests", "cpp"]
nox.options.reuse_existing_virtualenvs = True


@nox.session
def lint(session: nox.Session) -> None:
    """ruff and clang-format."""
    session.install("ruff==0.17.8", "clang-format==23.1.5")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    sources = [str(path) for folder in ("cpp", "bench") for path in Path(folder).rglob("*.[ch]pp")]
    session.run("clang-format", "--dry-run", "--Werror", *sources, log=False)


@nox.session
def types(session: nox.Session) -> None:
    """mypy --strict on the package."""
    session.install("mypy==2.5.0", "numpy")
    session.run("mypy")


@nox.session
def tests(session: nox.Session) -> None:
    """The Python tests and the examples in the docs, under each instruction set."""
    install_checked(session, *TEST_TOOLS, "pytest-xdist")
    pytest = ["pytest", "-q", "--numprocesses=auto", "--maxprocesses=4"]
    query = "import talweg; print(*talweg.build_info()['available_simd'])"
    available = subprocess.check_output([Path(session.bin, "python"), "-c", query], text=True)
    *narrower, widest = available.split()
    for simd in narrower:
        session.run(*pytest, "-m", "not slow", *session.posargs, env={"TALWEG_SIMD": simd})
    session.run(*pytest, *session.posargs, env={"TALWEG_SIMD": widest})


@nox.session(python=False)
def cpp(session: nox.Session) -> None:
    """The C++ tests, which the `tests` session builds."""
    program = next(CHECKED_BUILD.rglob("talweg_tests"), None)
    if program is None:
        session.error("run `nox -s tests` first")
    session.run(str(program))


@nox.session
def tour(session: nox.Session) -> None:
    """Redraw the pictures of docs/tour.md."""
    install_checked(session)
    session.run("python", "docs/draw_tour.py")


for path in sorted(Path(__file__).with_name("sessions").glob("*.py")):
    importlib.import_module(f"sessions.{path.stem}")
