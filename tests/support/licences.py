"""The packages that docs/licences.md lists."""

import re

from tests.support.tools import ROOT


def listed_packages():
    page = (ROOT / "docs/licences.md").read_text("utf-8")
    rows = [line for line in page.splitlines() if line.startswith("|")]
    return set(re.findall(r"`([a-z0-9-]+)`", "".join(rows)))
