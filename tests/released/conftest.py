import pytest


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with -m slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and "slow" not in item.config.option.markexpr:
        pytest.skip("slow; run it with -m slow")
