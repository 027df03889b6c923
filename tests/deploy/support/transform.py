"""Prints the named templates as CloudFormation gets them from the SAM transform. It runs in SAM's own environment."""

import json
import sys
from pathlib import Path

from samtranslator.parser.parser import Parser
from samtranslator.translator.translator import Translator
from samtranslator.yaml_helper import yaml_parse

transformed = []
for path in map(Path, sys.argv[1:]):
    template = yaml_parse(path.read_text())
    for resource in template["Resources"].values():
        for key in {"CodeUri", "ContentUri"} & resource.get("Properties", {}).keys():
            # As `sam deploy` does once it has uploaded the folder.
            resource["Properties"][key] = f"s3://artifacts/{resource['Properties'][key]}"
    transformed.append(Translator(None, Parser()).translate(template, {}, get_managed_policy_map=dict))
print(json.dumps(transformed))
