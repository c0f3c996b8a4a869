"""`nox` checks the project; `nox --list` shows the further sessions."""

import subprocess
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "tests", "cpp"]
nox.options.reuse_existing_virtualenvs = True

BUILD_REQUIREMENTS = nox.project.load_toml("pyproject.toml")["build-system"]["requires"]
BUILD_TOOLS = [*BUILD_REQUIREMENTS, "cmake", "ninja"]
PEERS = ["scipy==1.17.*; python_version >= '3.11'", "scipy", "pandas", "statsmodels", "cffi"]
TEST_TOOLS = ["pytest", "hypothesis", *PEERS]
CHECKED_BUILD = Path("build/checked")


def install_checked(session: nox.Session, *packages: str) -> None:
    """Install with warnings as errors, from the one build tree that the sessions share."""
    session.install(*BUILD_TOOLS, *packages)
    session.install(
        "--no-build-isolation",
        f"-Cbuild-dir={CHECKED_BUILD}",
        "-Ccmake.define.TALWEG_WERROR=ON",
        "-Ccmake.define.TALWEG_TESTS=ON",
        ".[plot,progress,highs,dask]",
    )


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
    install_checked(session, *TEST_TOOLS)
    query = "import talweg; print(*talweg.build_info()['available_simd'])"
    available = subprocess.check_output([Path(session.bin, "python"), "-c", query], text=True)
    *narrower, widest = available.split()
    for simd in narrower:
        selection = ["-m", "not slow", *session.posargs]
        session.run("pytest", "-q", *selection, env={"TALWEG_SIMD": simd})
    session.run("pytest", "-q", *session.posargs, env={"TALWEG_SIMD": widest})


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
