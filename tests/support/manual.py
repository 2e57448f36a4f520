"""Takes the examples out of the manual's pages."""

import re

from tests.support.processes import ROOT

DOCS = ROOT / "docs"


def code_blocks(page):
    """By heading, each block's language and text. Those above the first heading are under ''."""
    sections = re.split(r"^## (.*)\n", (DOCS / page).read_text(encoding="utf-8"), flags=re.M)
    return {
        heading: re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)
        for heading, text in zip(["", *sections[1::2]], sections[::2], strict=True)
    }
