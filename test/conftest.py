import gc


def pytest_collection_finish():
    """Otherwise the collector walks all the modules and tests, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
