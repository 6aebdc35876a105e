import pytest
from helpers import browser


@pytest.fixture(scope="module")
def page():
    with browser.chromium_page() as page:
        yield page
