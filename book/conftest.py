"""A slider's HTML holds pictures, which are not stored. Every HTML output also has a plain text
form, and that is the one that the tests compare."""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html",)
