"""The installed C++ headers are those that the manual calls public, and they stand alone."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


LISTED = re.search(r"foreach\(header\s(.*?)\)", read("cmake/Install.cmake"), re.DOTALL)[1]
INSTALLED = sorted(f"{name}.hpp" for name in LISTED.split())


def test_the_manual_lists_the_installed_headers():
    assert sorted(re.findall(r"`(\w+/\w+\.hpp)`", read("docs/cpp.md"))) == INSTALLED


@pytest.mark.parametrize("header", INSTALLED)
def test_a_public_header_includes_no_private_one(header):
    included = re.findall(r'#include "(.*)"', read(f"cpp/include/talweg/{header}"))
    assert set(included) <= {f"talweg/{name}" for name in INSTALLED}
