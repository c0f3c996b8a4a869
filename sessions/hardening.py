"""Sanitizers, fuzzers, a long soak and an old processor. These run on Linux."""

import re
import shutil
import subprocess
from pathlib import Path

import nox
from sessions.common import BUILD_TOOLS, CHECKED_BUILD, TEST_TOOLS, install_checked

BUILD = Path("build/sanitized").resolve()
# Without NDEBUG, Eigen checks every index and size. The coverage counters are for the fuzzers.
FLAGS = (
    "-O0 -gline-tables-only -fsanitize=address,undefined -fno-sanitize=vptr,function "
    "-fno-sanitize-recover=undefined -fsanitize-coverage=inline-8bit-counters,pc-table "
    "-D_GLIBCXX_ASSERTIONS"
)
SEEDS = Path("tests/hardening/seeds")


@nox.session
def sanitizers(session: nox.Session) -> None:
    """The tests under AddressSanitizer and UndefinedBehaviorSanitizer."""
    extras = nox.project.load_toml("pyproject.toml")["project"]["optional-dependencies"]
    optional = [package for extra in extras.values() for package in extra]
    session.install(*BUILD_TOOLS, *TEST_TOOLS, *optional, "pytest-xdist")
    build_sanitized(session, "_core", "talweg_tests")
    session.run(str(BUILD / "talweg_tests"), external=True)

    package = BUILD / "site/talweg"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree("python/talweg", package, ignore=shutil.ignore_patterns("*.so"))
    shutil.copy(next(BUILD.glob("_core*.so")), package)
    machine = output(clang(session), "-dumpmachine").split("-")[0]
    runtimes = [
        output(clang(session), f"-print-file-name={name}")
        for name in (f"libclang_rt.asan-{machine}.so", "libclang_rt.asan.so")
    ]
    environment = {
        "PYTHONPATH": str(package.parent),
        "LD_PRELOAD": next(filter(lambda path: Path(path).is_file(), runtimes)),
        # CPython frees little at exit; the `soak` session looks for leaks.
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=2:allocator_may_return_null=1",
        "UBSAN_OPTIONS": "print_stacktrace=1",
    }
    # A report goes straight to the descriptor, where pytest's usual capture would lose it.
    options = ["-q", "--capture=sys", "--numprocesses=auto", "--maxprocesses=4"]
    session.run("pytest", *options, *session.posargs, env=environment)


@nox.session(python=False)
def races(session: nox.Session) -> None:
    """The thread pool's tests under ThreadSanitizer."""
    BUILD.mkdir(parents=True, exist_ok=True)
    program = str(BUILD / "races")
    sources = ["src/core/thread_pool", "src/core/interrupt", "tests/thread_pool", "tests/main"]
    flags = ["-std=c++20", "-O1", "-g", "-fsanitize=thread", "-Icpp/include", "-o", program]
    session.run(clang(session), *flags, *(f"cpp/{source}.cpp" for source in sources))
    for _ in range(20):
        session.run(program, env={"TSAN_OPTIONS": "halt_on_error=1"}, silent=True, log=False)


@nox.session
def fuzz(session: nox.Session) -> None:
    """Fuzz MPS files, formulas and stored kernels side by side: `-- SECONDS`, by default 600."""
    session.install(*BUILD_TOOLS, "numpy", "atheris")
    build_sanitized(session, "fuzz_kernel", "fuzz_mps")
    seconds = int(session.posargs[0]) if session.posargs else 600
    drivers = {
        "kernel": [BUILD / "fuzz_kernel", "-max_len=400", "-len_control=0"],
        "mps": [BUILD / "fuzz_mps", "-max_len=2000"],
        "formula": [python(session), "tests/hardening/fuzz_formula.py", "-max_len=500"],
    }
    limits = [f"-max_total_time={seconds}", "-timeout=30", "-malloc_limit_mb=256", "-print_funcs=0"]
    running = {}
    for name, driver in drivers.items():
        corpus = BUILD / "corpus" / name
        corpus.mkdir(parents=True, exist_ok=True)
        command = [*driver, *limits, f"-artifact_prefix={corpus}-", corpus, *SEEDS.glob(name)]
        with corpus.with_suffix(".log").open("w") as log:
            running[log.name] = subprocess.Popen(command, stdout=log, stderr=log)
    failed = [log for log, process in running.items() if process.wait() != 0]
    for log in running:
        session.log(f"{log}: {Path(log).read_text(errors='replace').splitlines()[-1]}")
    if failed:
        session.error(f"a fault was found; see {', '.join(failed)}")


@nox.session
def soak(session: nox.Session) -> None:
    """Memory stays flat over 100,000 solves."""
    install_checked(session, *TEST_TOOLS)
    session.run("pytest", "-q", "tests/hardening/test_memory.py", env={"TALWEG_SOLVES": "100000"})


@nox.session
def old_processor(session: nox.Session) -> None:
    """No wide instruction escapes the hot loops: the quick start runs without AVX."""
    if not shutil.which("qemu-x86_64"):
        session.error("this needs qemu-x86_64 (Debian: qemu-user), on an x86-64 machine")
    install_checked(session)
    check_shared_code(session, CHECKED_BUILD)
    emulated = ["qemu-x86_64", "-cpu", "Nehalem", python(session)]
    check = "import talweg; assert list(talweg.build_info()['available_simd']) == ['baseline']"
    session.run(*emulated, "-c", check, external=True)
    session.run(*emulated, "docs/examples/quickstart.py", external=True)


def check_shared_code(session: nox.Session, build: Path) -> None:
    """The linker keeps any one copy of a weak function, so a wide copy needs a name of its own."""
    for name in ("avx2", "avx512"):
        objects = list(build.glob(f"**/talweg_{name}.dir/**/*.simd.cpp.o"))
        if not objects:
            session.error(f"{build} holds no objects for {name}")
        symbols = output("nm", "--demangle", "--defined-only", *objects)
        own = re.compile(rf"\b(Eigen_{name}|talweg::{name})::")
        shared = [found for found in re.findall(r" [WT] (.*)", symbols) if not own.search(found)]
        if shared:
            session.error(f"{name} code could replace the portable {', '.join(shared)}")


def build_sanitized(session: nox.Session, *targets: str) -> None:
    settings = {
        "CMAKE_BUILD_TYPE": "Sanitized",
        "CMAKE_CXX_COMPILER": clang(session),
        "CMAKE_CXX_FLAGS": FLAGS,
        **dict.fromkeys(("TALWEG_PYTHON", "TALWEG_TESTS", "TALWEG_FUZZERS", "TALWEG_UNITY"), "ON"),
    }
    # Staying with the first session's headers lets the next one reuse the objects.
    if not (BUILD / "build.ninja").exists():
        settings["Python_EXECUTABLE"] = python(session)
    definitions = [f"-D{name}={value}" for name, value in settings.items()]
    session.run("cmake", "-S.", f"-B{BUILD}", "-GNinja", *definitions)
    session.run("cmake", "--build", str(BUILD), "--target", *targets)


def clang(session: nox.Session) -> str:
    for name in ("clang++", *(f"clang++-{version}" for version in range(30, 15, -1))):
        path = shutil.which(name)
        if path and any(Path(output(path, "-print-runtime-dir")).glob("libclang_rt.fuzzer*")):
            return path
    session.error("this needs Clang 16 or later with its runtime (Debian: clang libclang-rt-dev)")


def python(session: nox.Session) -> str:
    return session.run("python", "-c", "import sys; print(sys.executable)", silent=True).strip()


def output(*command: str | Path) -> str:
    return subprocess.check_output(command, text=True).strip()
