"""The `aegis` command, as its `--help` describes it."""

import re
import subprocess
from collections.abc import Iterator

from .. import BINARY
from .rules import Node, changed, fewer_values, kept, removed

# An entry's first line is indented by less than the lines that continue it.
ENTRY = re.compile(r"(?m)^ {2,6}(?=\S)(.*(?:\n(?: {7,}.*)?$)*)")
FLAG = re.compile(r"(?:(-\w), )?(--[\w-]+|-\w)(\S*(?: [<\[]\S+)*)")
POSITIONAL = re.compile(r"[<\[][^\s>\]]+[>\]](\.\.\.)?")
GROUP = re.compile(r"<((?:--[\w-]+|<\w+>)[^|\s]*(?: <\w+>)?(?:\|[^|\s]+(?: <\w+>)?)+)>")


def notes(entry: str) -> Node:
    found = dict(re.findall(r"\[(default|env|possible values): ([^\]]*)]", entry))
    listed = found["possible values"].split(", ") if "possible values" in found else None
    return {
        "default": found.get("default"),
        "env": found["env"].partition("=")[0] if "env" in found else None,
        "values": listed or re.findall(r"(?m)^ +- ([\w-]+)", entry.partition("Possible values:")[2]) or None,
    }


def parse(text: str) -> Node:
    usage = re.search(r"(?m)^Usage: (.*)", text)[1]
    # Each item is satisfied by any one of its members.
    required = [re.findall(r"--[\w-]+", group) for group in GROUP.findall(usage)]
    required += [[flag] for flag in re.findall(r"(?<= )--?\w[\w-]*", GROUP.sub("", usage))]
    if "<COMMAND>" in usage:
        required.append(["a subcommand"])
    arguments, subcommands, position = {}, [], 0
    for heading, section in re.findall(r"(?m)^(\S.*):\n((?:(?: .*)?\n)*)", text + "\n"):
        for entry in ENTRY.findall(section):
            if heading == "Commands":
                subcommands.append(entry.split()[0])
            elif flag := FLAG.match(entry):
                takes = re.sub(r"\w+", "VALUE", flag[3]).strip()
                arguments[flag[2]] = notes(entry) | {"short": flag[1], "takes": takes}
            elif positional := POSITIONAL.match(entry):
                position += 1
                arguments[f"positional {position}"] = notes(entry) | {"takes": f"<VALUE>{positional[1] or ''}"}
                if entry.startswith("<"):
                    required.append([f"positional {position}"])
    return {
        "subcommands": [name for name in subcommands if name != "help"],
        "arguments": arguments,
        "required": required,
        "variables": sorted(set(re.findall(r"\bAEGIS_[A-Z_]+", text))),
    }


def help_of(*words: str) -> str:
    return subprocess.check_output([BINARY, *words, "--help"], env={}, text=True)


def present(*words: str) -> Node:
    command = parse(help_of(*words))
    found = {" ".join(["aegis", *words]): command}
    for name in command["subcommands"]:
        found |= present(*words, name)
    return found


def breaks(old: Node, new: Node) -> Iterator[str]:
    yield from removed("", old, new)
    for command, before, after in kept(old, new):
        yield from removed(f"{command} ", before["arguments"], after["arguments"])
        yield from removed(f"{command} ", before["variables"], after["variables"])
        for choice in after["required"]:
            if not any(set(given) <= set(choice) for given in before["required"]):
                yield f"{command} {' or '.join(choice)}: newly required"
        for name, was, now in kept(before["arguments"], after["arguments"]):
            promised = [key for key in ("short", "env", "default") if was.get(key) is not None]
            if now["takes"] != f"{was['takes']}...":
                promised.append("takes")
            yield from changed(f"{command} {name}", was, now, *promised)
            yield from fewer_values(f"{command} {name}", was["values"], now["values"])
