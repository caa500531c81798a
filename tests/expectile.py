"""The kind that docs/architecture.md walks through. This module's code is that page's."""

import re

from support import ROOT

PAGE = ROOT / "docs" / "architecture.md"
SOURCE = "\n".join(re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL))

exec(compile(SOURCE, str(PAGE), "exec"))
