"""Where the things under test are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BINARY = Path(os.environ.get("AEGIS_BIN", ROOT / "target/debug/aegis")).resolve()
ARTIFACTS = Path(os.environ.get("AEGIS_LAMBDA_DIR", ROOT / "target/lambda")).resolve()
TEMPLATE = ROOT / "template.yaml"
# Every SAM or CloudFormation template that ships, by the name of its file or of its own folder.
TEMPLATES = {path.stem: path for path in [TEMPLATE, *sorted((ROOT / "infra/examples").glob("*.yaml"))]} | {
    "hooks": ROOT / "infra/examples/hooks/template.yaml",
    "cognito": ROOT / "infra/cognito/template.yaml",
}
FUNCTIONS = sorted(folder.name for folder in (ROOT / "functions").iterdir())
