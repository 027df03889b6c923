"""Deploys, asks, reports and deletes. Run it from the project's root."""

import argparse
import signal
import subprocess
import sys
from contextlib import suppress

import boto3
from botocore.exceptions import BotoCoreError, ClientError

from .aws.cleanup import clean_up
from .aws.deploy import deploy
from .aws.stacks import NAME, StackFailed, Stacks, new_name
from .suite import CHECKS
from .suite.report import Verdict, ask, summary
from .suite.visit import Visit

STOPS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


def say(line: object) -> None:
    # A closed terminal or pipe must not stop the deleting.
    with suppress(OSError):
        print(line, flush=True)


def ignore_stops() -> None:
    for each in STOPS:
        signal.signal(each, signal.SIG_IGN)


def stop(*_: object) -> None:
    ignore_stops()
    raise KeyboardInterrupt


def examine(stacks: Stacks, profile: str | None) -> bool:
    try:
        target = deploy(stacks, profile, say)
    except (StackFailed, BotoCoreError, ClientError, subprocess.CalledProcessError) as error:
        say(f"{Verdict.FAIL}  The deploy failed, so nothing was asked: {error}")
        return False
    outcomes = []
    for outcome in ask(Visit(target), CHECKS):
        say(outcome)
        outcomes.append(outcome)
    say(summary(outcomes))
    return all(outcome.verdict != Verdict.FAIL for outcome in outcomes)


def delete(stacks: Stacks, again: str) -> bool:
    left = clean_up(stacks, say)
    for line in left:
        say(f"NOT DELETED  {line}")
    say(f"To try again: {again}" if left else f"Nothing is left of {stacks.name}")
    return not left


def main() -> int:
    parser = argparse.ArgumentParser("make smoke ARGS=", description="Tests Aegis on a throw-away stack.")
    parser.add_argument("--region")
    parser.add_argument("--profile")
    parser.add_argument("--delete", metavar="NAME", help="only delete what an earlier run has left")
    args = parser.parse_args()
    if args.delete is not None and not NAME.fullmatch(args.delete):
        parser.error(f"{args.delete} is not the name of a smoke test")
    try:
        session = boto3.Session(profile_name=args.profile, region_name=args.region)
        stacks = Stacks(session, args.delete or new_name())
        account = session.client("sts").get_caller_identity()["Account"]
    except (BotoCoreError, ClientError) as error:
        parser.exit(1, f"error: {error}\n")
    profile = f" --profile {args.profile}" if args.profile else ""
    again = f'make smoke ARGS="--region {session.region_name}{profile} --delete {stacks.name}"'
    say(f"{stacks.name}, in account {account} and {session.region_name}")
    if args.delete:
        return int(not delete(stacks, again))

    say(f"If this is killed, delete what it made with: {again}")
    passed = False
    try:
        for each in STOPS:
            signal.signal(each, stop)
        passed = examine(stacks, args.profile)
    except KeyboardInterrupt:
        say("Stopped. Deleting takes a few minutes, and cannot be interrupted.")
    finally:
        ignore_stops()
        deleted = delete(stacks, again)
    return int(not (passed and deleted))


if __name__ == "__main__":
    sys.exit(main())
