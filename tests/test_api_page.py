import importlib
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "book" / "reference" / "api.md").read_text("utf-8")


@pytest.mark.parametrize("module", ["slsbook", "slsbook.views", "slsbook.views.explorers"])
def test_the_page_lists_exactly_the_public_names(module):
    sections = re.findall(rf"currentmodule:: {re.escape(module)}\n(.*?)```", PAGE, re.DOTALL)
    listed = re.findall(r"^\.\. \w+:: (\w+)(?:\(\))?$", "".join(sections), re.MULTILINE)
    assert sorted(listed) == sorted(importlib.import_module(module).__all__)
