"""Benchmarks. After `--`, `--write` puts their tables into docs/performance.md."""

import nox
from sessions.common import BUILD_TOOLS, install_checked

PEERS = ["scipy", "threadpoolctl", "nlopt", "iminuit", "lmfit", "optimistix"]
CPP_BUILD = "build/bench"


@nox.session
def bench(session: nox.Session) -> None:
    """Time whole calls beside SciPy and other peers."""
    install_checked(session, *PEERS)
    session.run("python", "bench/run.py", *session.posargs)


@nox.session
def bench_cpp(session: nox.Session) -> None:
    """Time the C++ library; needs Google Benchmark, and uses Ceres and NLopt if they are there."""
    session.install(*BUILD_TOOLS)
    session.run("cmake", "-S", ".", "-B", CPP_BUILD, "-G", "Ninja", "-DTALWEG_BENCH=ON")
    session.run("cmake", "--build", CPP_BUILD)
    session.run("python", "bench/run_cpp.py", CPP_BUILD, *session.posargs)
