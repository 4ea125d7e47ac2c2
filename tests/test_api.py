"""The public names are those on the API page, and each is documented with an example."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

import qmodels

PAGE = Path(__file__).parents[1] / "book/reference/api.md"
LISTED = re.findall(r"automodule:: (\S+)", PAGE.read_text("utf-8"))


def test_the_page_lists_just_the_modules_that_export_names():
    root = Path(qmodels.__file__).parent
    paths = [path for path in root.rglob("*.py") if "\n__all__ =" in path.read_text("utf-8")]
    names = [".".join(path.relative_to(root.parent).with_suffix("").parts) for path in paths]
    assert sorted(LISTED) == sorted(name.removesuffix(".__init__") for name in names)


def test_chapters_import_only_public_names():
    for page in PAGE.parents[1].rglob("*.md"):
        for module, names in re.findall(
            r"^from (qmodels\S*) import (\([^)]*|.*)", page.read_text("utf-8"), re.M
        ):
            for name in re.findall(r"\w+", re.sub(r" as \w+", "", names)):
                exported = module in LISTED and name in importlib.import_module(module).__all__
                assert exported or f"{module}.{name}" in LISTED, (page, name)


@pytest.mark.parametrize("name", qmodels.__all__)
def test_every_argument_is_documented_and_there_is_an_example(name):
    thing = getattr(qmodels, name)
    assert ">>>" in thing.__doc__
    if not (inspect.isclass(thing) and issubclass(thing, BaseException)):
        arguments = [a for a in inspect.signature(thing).parameters if not a.startswith("_")]
        assert [a for a in arguments if not re.search(rf"\b{a} :", thing.__doc__)] == []


def test_a_plot_names_bad_axes():
    with pytest.raises(TypeError, match="ax must be an Axes, got 3"):
        qmodels.MMcQueue(arrival_rate=1, service_rate=1, servers=2).plot(3)
