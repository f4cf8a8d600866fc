"""Runs the benchmarks, stores their JSON reports in benches/reports, and looks figures up in them."""

import json
import math
import subprocess
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "benches/reports"

# Many rounds, since some contenders switch between two speeds as the host moves the cores.
ROUNDS, MILLIS = 15, 40


def compare(workloads, contenders, threads="1,2,8", work="none", rounds=ROUNDS):
    """Cargo's arguments for one run. A name also selects every longer name that contains it."""
    return (
        f"compare-all {workloads} --contender {contenders} --threads {threads} --work {work}"
        f" --rounds {rounds} --millis {MILLIS} --json"
    )


PROTOCOLS = "latchless,two-phase,timestamps"
CHANNELS = "latchless,channel,kanal,crossfire,flume,std-mpsc"
BUSY_RUNS = [
    compare("ping-pong,channel-timeout", "latchless,crossbeam,std-mpsc", threads="2") + " --busy",
    compare("channel-1024,queue-pairs", "latchless,crossbeam,parking-lot", threads="2,8") + " --busy",
    compare("lock-short", "semaphore-fair,backoff,ticket,posix-sem,parking-lot", "2,8", "some") + " --busy",
]
# The reports of a busy machine, and what their commands start with.
BUSY = {"busy": "", "busy-core": "taskset --cpu-list 0"}
# Each report's runs. A workload is in one report of an idle machine only, so that each figure has one source.
RUNS = {
    "structures": [
        compare(
            "counter,stack-pairs,queue,spsc",
            "latchless,fetch-add,lockfree,sdd,crossbeam,rtrb,parking-lot",
        ),
        compare("queue-split", "latchless,crossbeam", work="some"),
    ],
    "locks": [
        compare(
            "lock-empty,disjoint",
            "semaphore-fair,backoff,ticket,elision,posix-sem,spin-crate,parking-lot",
        )
    ],
    "transactions": [
        compare(
            "stm-transfer-1024,stm-read-only,stm-audit",
            f"{PROTOCOLS},stm,ordered-locks,parking-lot",
        ),
        compare("stm-transfer-struct,stm-transfer-enum", "latchless,stm,ordered-locks"),
        compare("stm-large", "latchless,parking-lot", rounds=7),
        compare("stm-transfer-heap,stm-snapshot,stm-writes-map,stm-fifo", "latchless,stm"),
        compare("stm-transfer-2,stm-transfer-slow,stm-blind-writes", PROTOCOLS),
    ],
    "ordered": [compare("ordered", "latchless,crossbeam,parking-lot", rounds=7)],
    "channels": [
        compare("unbounded,channel-1024,tokio-1024", CHANNELS, threads="2,8"),
        compare("channel-records", "latchless,crossbeam,kanal,crossfire", threads="2,8"),
        compare("channel-select", "latchless,crossbeam"),
        compare("channel-reply", "latchless,crossbeam,flume", threads="1"),
        compare("one-slot,rendezvous,ping-pong,channel-slow,channel-pairs", CHANNELS, threads="2"),
    ],
    "permits": [compare("tokio-permit", "semaphore,tokio")],
    "wait-free": [
        compare("wait-free-pairs,wait-free-object", "latchless,lockfree,copy-and-cas,parking-lot")
    ],
    # The exception, of which no throughput is shown. A command times latencies and stalls only
    # once however many rounds it has, so here each round is a command.
    "tails": [
        compare(
            "queue-pairs,wait-free-pairs,channel-pairs,wait-free-object-uneven",
            "latchless,crossbeam,copy-and-cas,parking-lot",
            threads="2",
            rounds=1,
        )
    ]
    * ROUNDS,
    **dict.fromkeys(BUSY, BUSY_RUNS),
    "durable": ["compare-durable --rounds 5 --millis 300 --json"],
}

# The fields of a race's rows that are stored.
SPEED_FIELDS = ["contender", "mops_by_round", "abort_rate"]
TAIL_FIELDS = ["contender", "latency", "most_retries", "beside_stall"]


class Error(Exception):
    """A failure that the user can mend."""


def output_of(command):
    run = subprocess.run(command.split(), cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if run.returncode != 0:
        raise Error(f"`{command}` failed")
    return run.stdout


def measure(names):
    # Both are built first, so that a build that fails wastes no measurement.
    if names != ["durable"]:
        output_of("cargo compare-all --list")
    output_of("cargo compare-durable --help")
    rust, start = output_of("rustc --version").split()[1], time.monotonic()
    FOLDER.mkdir(exist_ok=True)
    for name in names or RUNS:
        print(f"{time.monotonic() - start:3.0f} s: measuring {name}", flush=True)
        runs = [output_of(f"{BUSY.get(name, '')} cargo --quiet {command}") for command in RUNS[name]]
        (FOLDER / f"{name}.json").write_text(joined(name, runs, rust), encoding="utf-8")
    print(f"{time.monotonic() - start:3.0f} s: done")


def joined(name, outputs, rust):
    """One compact report from the outputs of several commands, with a line for each race."""
    runs = [json.loads(it, parse_float=lambda text: float(f"{float(text):.4g}")) for it in outputs]
    fields = TAIL_FIELDS if name == "tails" else SPEED_FIELDS
    report = {"rust": rust, **runs[0], "races": [race for run in runs for race in run["races"]]}
    for race in report["races"]:
        race["rows"] = [
            {field: row[field] for field in fields if row.get(field) is not None}
            for row in race["rows"]
        ]
    for unused in ["advice", "targets"] + ([] if name == "structures" else ["footprints"]):
        report.pop(unused, None)
    return json.dumps(report, separators=(",", ":")).replace('{"workload"', '\n{"workload"') + "\n"


def only(values, what):
    """The value that all of `values` have."""
    first, *rest = values
    if any(value != first for value in rest):
        raise Error(f"the reports differ in {what}; run tools/figures --measure")
    return first


def pick(rows, key, value, where):
    for row in rows:
        if row[key] == value:
            return row
    raise Error(f"benches/reports has no row for {value} in {where}")


class Reports(dict):
    """The stored reports, by name. Speeds come from those in `speeds`: by default, those of an idle machine."""

    def __init__(self, speeds=None):
        super().__init__()
        self.speeds = speeds or [name for name in RUNS if name not in ["tails", *BUSY]]
        for name in RUNS:
            try:
                self[name] = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
            except (OSError, ValueError) as error:
                raise Error(
                    f"cannot read benches/reports/{name}.json; run tools/figures --measure"
                ) from error

    def rows(self, names, workload, contender, threads, work="none"):
        """The contender's row in each such race of the named reports."""
        where = f"{workload} (threads: {threads}, work: {work})"
        rows = [
            pick(race["rows"], "contender", contender, where)
            for name in names
            for race in self[name]["races"]
            if (race["workload"], race["threads"], race["work"]) == (workload, threads, work)
        ]
        if not rows:
            raise Error(f"benches/reports has no row for {contender} in {where}")
        return rows

    def row(self, workload, contender, threads, work="none"):
        rows = self.rows(self.speeds, workload, contender, threads, work)
        if len(rows) > 1:
            raise Error(f"benches/reports has {workload} twice (threads: {threads}, work: {work})")
        return rows[0]

    def mops(self, workload, contender, threads, work="none"):
        return median(self.row(workload, contender, threads, work)["mops_by_round"])

    def ratio(self, workload, ours, peers, threads, work="none"):
        """The median of the rounds' ratios to the fastest of `peers`."""
        peer = max(peers, key=lambda peer: self.mops(workload, peer, threads, work))
        rounds = (self.row(workload, it, threads, work)["mops_by_round"] for it in (ours, peer))
        # A speed is zero if no audit finished in that round.
        return median(a / b if b else math.inf if a else 1 for a, b in zip(*rounds))
