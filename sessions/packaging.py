"""What a stranger gets: the sdist, the wheel, a git URL and the CMake package. Runs on Linux."""

import os
import re
import shutil
import subprocess
import tarfile
import time
import zipfile
from pathlib import Path

import nox

ROOT = Path.cwd()
WORK = ROOT / "build/packaging"
OLDEST_PYTHON, NEWEST_PYTHON = "3.10", "3.13"
LARGEST_WHEEL = 10_000_000
PROJECT = nox.project.load_toml("pyproject.toml")["project"]
OLDEST_NUMPY = PROJECT["dependencies"][0].replace(">=", "==") + ".0"
INSTALLED = f"""
import importlib.metadata, sys, talweg
assert talweg._core.__file__.startswith(sys.prefix) and talweg._core.__file__.endswith(".so")
assert talweg.__version__ == {PROJECT["version"]!r}
assert {{found.name for found in importlib.metadata.distributions()}} == {{"numpy", "talweg"}}
for name in talweg.__all__:
    getattr(talweg, name)
"""


@nox.session
def packaging(session: nox.Session) -> None:
    """Build the sdist and wheels; install them, a git URL and the C++ library, and use each."""
    interpreters = {version: find(session, version) for version in (OLDEST_PYTHON, NEWEST_PYTHON)}
    session.install("pip>=23", "build", "auditwheel", "patchelf", "cmake", "ninja")
    shutil.rmtree(WORK, ignore_errors=True)
    (WORK / "temporary").mkdir(parents=True)
    share_compilations(session)
    session.run("python", "-m", "build", "--sdist", f"--outdir={WORK}", silent=True)
    with tarfile.open(next(WORK.glob("*.tar.gz"))) as sdist:
        sdist.extractall(WORK, filter="data")
    source = WORK / f"talweg-{PROJECT['version']}"
    session.chdir(WORK)

    for version, numpy in ((OLDEST_PYTHON, OLDEST_NUMPY), (NEWEST_PYTHON, "numpy")):
        python = new_environment(interpreters[version], f"wheel-{version}")
        wheel = build_wheel(session, python, source)
        check_contents(session, wheel)
        check_installed(session, python, str(wheel), numpy)
    check_incremental(session, python, source)
    check_cmake_package(session, next(source.glob("build/*")))

    for version, interpreter in interpreters.items():
        python = new_environment(interpreter, f"git-{version}")
        check_installed(session, python, f"git+{ROOT.as_uri()}")


def find(session: nox.Session, version: str) -> str:
    """The first interpreter of this version on PATH that runs; pyenv's shims may not."""
    for folder in os.get_exec_path():
        path = shutil.which(f"python{version}", path=folder)
        if path and subprocess.run([path, "-V"], capture_output=True).returncode == 0:
            return path
    session.error(f"this needs python{version} on PATH")


def share_compilations(session: nox.Session) -> None:
    """With ccache, the library is compiled once for all four builds."""
    session.env["TMPDIR"] = str(WORK / "temporary")
    if shutil.which("ccache"):
        session.env.update(
            CMAKE_CXX_COMPILER_LAUNCHER="ccache",
            CCACHE_DIR=str(ROOT / "build/ccache"),
            CCACHE_BASEDIR=str(WORK),
            SKBUILD_CMAKE_DEFINE="TALWEG_PRECOMPILE=OFF",
        )


def new_environment(interpreter: str, name: str) -> str:
    subprocess.run([interpreter, "-m", "venv", "--without-pip", WORK / name], check=True)
    return str(WORK / name / "bin/python")


def pip(session: nox.Session, python: str, *arguments: str) -> None:
    began = time.monotonic()
    session.run("python", "-m", "pip", "--python", python, *arguments, silent=True)
    session.log(f"that took {time.monotonic() - began:.0f} s")


def build_wheel(session: nox.Session, python: str, source: Path) -> Path:
    folder = Path(python).parents[1] / "wheels"
    pip(session, python, "wheel", "--no-deps", f"--wheel-dir={folder}", str(source))
    session.run("auditwheel", "repair", f"--wheel-dir={folder}", *map(str, folder.glob("*.whl")))
    return next(folder.glob("*manylinux*.whl"))


def check_contents(session: nox.Session, wheel: Path) -> None:
    session.log(f"{wheel.name} has {wheel.stat().st_size / 1e6:.1f} MB")
    if wheel.stat().st_size >= LARGEST_WHEEL:
        session.error("the wheel is too large")
    with zipfile.ZipFile(wheel) as archive:
        names = {re.sub(r".*\.dist-info/", "", name) for name in archive.namelist()}
    stubs = (path.relative_to(ROOT / "python") for path in ROOT.glob("python/**/*.pyi"))
    licences = ("LICENSE", "NOTICE", "eigen/COPYING.MPL2", "pybind11/LICENSE")
    wanted = {"talweg/py.typed", *map(str, stubs), *(f"licenses/{name}" for name in licences)}
    if missing := wanted - names:
        session.error(f"the wheel lacks {sorted(missing)}")
    if stray := [name for name in names if name.endswith((".hpp", ".a", ".cmake", ".pyc"))]:
        session.error(f"the wheel should not hold {stray}")


def check_installed(session: nox.Session, python: str, *requirements: str) -> None:
    pip(session, python, "install", "--no-compile", *requirements)
    session.run(python, "-I", "-c", INSTALLED, external=True, log=False)
    quick_start = str(ROOT / "docs/examples/quickstart.py")
    printed = session.run(python, "-I", "-Werror", quick_start, external=True, silent=True)
    if not all(part in printed for part in ("compiled", "-17.579", "3.932")):
        session.error(f"the quick start printed\n{printed}")


def check_incremental(session: nox.Session, python: str, source: Path) -> None:
    def objects() -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in source.glob("build/**/*.o")}

    before = objects()
    pip(session, python, "install", "--no-compile", "--no-deps", str(source))
    rebuilt = [path.name for path, stamp in objects().items() if before.get(path) != stamp]
    if rebuilt or not before:
        session.error(f"a second build compiled {rebuilt}")


def check_cmake_package(session: nox.Session, build: Path) -> None:
    staged, prefix, example = WORK / "staged", WORK / "prefix", WORK / "example"
    install = ["--install", str(build), "--component", "development", "--prefix", str(staged)]
    session.run("cmake", *install, silent=True)
    staged.rename(prefix)  # An installation can be moved.
    for header in prefix.glob("include/talweg/*/*.hpp"):
        for included in re.findall(r'#include "(.*)"', header.read_text()):
            if not (prefix / "include" / included).is_file():
                session.error(f"{header.name} includes {included}, which is not installed")
    folders = [f"-S{ROOT}/docs/examples/cpp", f"-B{example}", f"-DCMAKE_PREFIX_PATH={prefix}"]
    session.run("cmake", "-GNinja", *folders, silent=True)
    session.run("cmake", "--build", str(example))
    printed = session.run(str(example / "valley"), external=True, silent=True)
    if "x = 1.000000, 1.000000" not in printed:
        session.error(f"the C++ example printed\n{printed}")
