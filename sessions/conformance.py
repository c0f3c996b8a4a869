"""SciPy's own tests, with talweg's functions swapped in."""

import nox
from sessions.common import install_checked


@nox.session
def conformance(session: nox.Session) -> None:
    """Run SciPy's optimize tests on talweg, and print the counts per file."""
    install_checked(session, "pytest", "hypothesis", "scipy==1.17.*")
    environment = {"PYTHONPATH": "tests", "OPENBLAS_NUM_THREADS": "1"}
    session.run("python", "-m", "conformance", *session.posargs, env=environment)
