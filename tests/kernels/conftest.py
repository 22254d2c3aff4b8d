import pytest

from hyal._kernels.dispatch import variants


@pytest.fixture(params=list(variants()))
def kernels(request):
    """Each build of the kernels that this machine can run."""
    return variants()[request.param]
