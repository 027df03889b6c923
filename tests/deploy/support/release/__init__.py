"""What a release promised, and how the present tree falls short of it.

Each module reads one interface as it is now, and has a `breaks(old, new)` that yields a line for each broken promise.
To record a release, run `python -m support.release <folder>` in tests/deploy, on its tree and with its binary.
"""

import json
from typing import Any

from .. import ROOT
from . import command, openapi, settings, stack

FIXTURES = ROOT / "tests/fixtures"
INTERFACES = {"openapi": openapi, "template": stack, "settings": settings, "command": command}


def released(interface: str) -> dict[str, Any]:
    return json.loads((FIXTURES / "release-1" / f"{interface}.json").read_text())
