import pytest

pytest.register_assert_rewrite("support")

from support import dev as local  # noqa: E402
from support.aws import Aws  # noqa: E402
from support.invoke_api import Lambda  # noqa: E402
from support.loopback import Receiver  # noqa: E402
from support.packaged import beside  # noqa: E402
from support.stack import Stack  # noqa: E402


@pytest.fixture(scope="session")
def aws():
    with Aws().serving() as served:
        yield served


@pytest.fixture(scope="module")
def lambda_api(aws):
    with Lambda(aws) as running:
        yield running


@pytest.fixture
def stack(aws):
    return Stack(aws)


@pytest.fixture(scope="module")
def dev():
    with local.running(ALLOW_LOOPBACK_TARGETS="true") as running:
        yield running
        assert '"level":"ERROR"' not in running.log


@pytest.fixture
def packaged(dev):
    with beside(dev) as functions:
        yield functions


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running
