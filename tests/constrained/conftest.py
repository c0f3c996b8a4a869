import pytest


@pytest.fixture(params=["auto", False], ids=["compiled", "python"])
def compile(request):
    return request.param
