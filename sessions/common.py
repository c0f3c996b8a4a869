"""What the nox sessions share."""

from pathlib import Path

import nox

BUILD_REQUIREMENTS = nox.project.load_toml("pyproject.toml")["build-system"]["requires"]
BUILD_TOOLS = [*BUILD_REQUIREMENTS, "cmake", "ninja"]
PEERS = ["scipy==1.17.*; python_version >= '3.11'", "scipy", "pandas", "statsmodels", "cffi"]
# Another release of Hypothesis would draw other examples from the same seed.
HYPOTHESIS = ["hypothesis==6.177.1; python_version >= '3.11'", "hypothesis"]
TEST_TOOLS = ["pytest", *HYPOTHESIS, *PEERS]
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
