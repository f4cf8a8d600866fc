"""Builds the models under each checker, from a copy of the sources that a tool may change."""

import json
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
TARGET = (ROOT / os.environ.get("CARGO_TARGET_DIR", "target")).resolve()


@dataclass(frozen=True)
class Checker:
    name: str
    flags: str
    # What to tell cargo, for each set of test programs, and a part of the names of the tests that are models.
    programs: tuple


LOOM_MODELS = "-p latchless -p latchless-stm --features stream --test loom"
LOOM = Checker("loom", "--cfg loom --cfg crossbeam_loom", ((LOOM_MODELS, ""),))
# The same code, as someone runs it who has switched from loom. Only here does the harness see inside
# crossbeam-epoch and haphazard.
DROP_IN = Checker("drop-in", LOOM.flags, ((f"{LOOM_MODELS} --config patch.crates-io.loom.path='tests/as_loom'", ""),))
HARNESS = Checker(
    "harness", "--cfg latchless_check", ((f"{LOOM_MODELS} --test checked", ""), ("-p latchless-core -p latchless-stm --lib", "::models::"))
)


@dataclass
class Model:
    program: str
    name: str

    def run(self, limit=None, core=None, **variables):
        """Returns the finished process, or None after `limit` seconds."""
        pin = [] if core is None else ["taskset", "--cpu-list", str(core)]
        command = [*pin, self.program, "--exact", self.name, "--nocapture"]
        env = os.environ | {"RUST_BACKTRACE": "0"} | variables
        try:
            return subprocess.run(command, env=env, capture_output=True, text=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return None


def sources():
    """The repository's files, by name."""
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    names = sorted(subprocess.check_output(listing, cwd=ROOT, text=True).splitlines())
    return {name: (ROOT / name).read_bytes() for name in names}


def build(checker, files, tool):
    """Returns the models."""
    folder = TARGET / tool / checker.name
    copy = folder / "sources"
    for path in list(copy.rglob("*.rs")):
        if str(path.relative_to(copy)) not in files:
            path.unlink()
    for name, content in files.items():
        # An untouched file is not built again.
        if not (copy / name).exists() or (copy / name).read_bytes() != content:
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(content)

    env = os.environ | {"RUSTFLAGS": f"{checker.flags} --cap-lints allow", "CARGO_TARGET_DIR": str(folder)}
    models = []
    for options, part in checker.programs:
        command = f"cargo test --profile models --no-run --message-format=json-render-diagnostics {options}".split()
        for message in map(json.loads, subprocess.check_output(command, cwd=copy, env=env, text=True).splitlines()):
            if program := message.get("executable"):
                listing = subprocess.check_output([program, "--list", part], text=True)
                models += (Model(program, name) for name in re.findall(r"(.*): test", listing))
    return models
