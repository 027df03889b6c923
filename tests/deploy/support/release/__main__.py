"""Records the present interfaces in a new folder."""

import json
import sys
from pathlib import Path

from . import INTERFACES

recorded = {name: interface.present() for name, interface in INTERFACES.items()}
folder = Path(sys.argv[1])
folder.mkdir()
for name, content in recorded.items():
    layout = {"separators": (",", ":")} if name == "openapi" else {"indent": 2}
    (folder / f"{name}.json").write_text(json.dumps(content, sort_keys=True, **layout) + "\n")
