"""What each generated block shows. A new row may need a workload or a contender in `reports.RUNS`."""

import math
from functools import partial
from statistics import median
from typing import NamedTuple

from .reports import BUSY, Error, Reports, only, pick

# Thread counts. `None` stands where a workload cannot run.
ALL, SEVERAL, UP_TO_TWO = (1, 2, 8), (None, 2, 8), (1, 2, None)


class Peer(NamedTuple):
    label: str
    contenders: list  # The fastest counts.


class Versus(NamedTuple):
    """One of ours against a peer."""

    label: str
    workload: str
    ours: str
    peer: Peer
    threads: tuple = ALL
    work: str = "none"

    def ratios(self, reports):
        ratio = partial(reports.ratio, self.workload, self.ours, self.peer.contenders)
        return [threads and ratio(threads, self.work) for threads in self.threads]


def crate(name):
    return Peer(f"`{name}`", [name.replace("_", "-")])


SEG = Peer("`SegQueue`", ["crossbeam-seg"])
ARRAY = Peer("`ArrayQueue`", ["crossbeam-array"])
ATOMIC = Peer("`AtomicU64`", ["fetch-add"])
LISTS = Peer("`lockfree`, `sdd`", ["lockfree", "sdd"])
MUTEX = crate("parking_lot")
SEM_T = Peer("`sem_t`", ["posix-sem"])
SPIN = Peer("`spin`", ["spin-crate"])
STMS = Peer("other STMs", ["stm", "fast-stm", "async-stm"])
ORDERED = Peer("ordered locks", ["ordered-locks"])
UNDISTURBED = Peer("no snapshots", ["latchless-unwatched"])
SQLITE = Peer("SQLite", ["sqlite"])
COPY = Peer("copy-and-CAS", ["copy-and-cas"])
CROSSBEAM = crate("crossbeam-channel")

STRUCTURES = [
    Versus("`Counter`", "counter", "latchless", ATOMIC),
    Versus("`Stack`", "stack-pairs", "latchless", LISTS),
    Versus("", "stack-pairs", "latchless", MUTEX),
    Versus("`Stack`, `Epoch`", "stack-pairs", "latchless-epoch", LISTS),
    Versus("`Stack`, `Hazard`", "stack-pairs", "latchless-hazard", LISTS),
    Versus("`MsQueue`", "queue-pairs", "latchless-ms", LISTS),
    Versus("", "queue-pairs", "latchless-ms", MUTEX),
    Versus("`Queue`", "queue-pairs", "latchless", SEG),
    Versus("", "queue-pairs", "latchless", MUTEX),
    Versus("`Queue`, split", "queue-split", "latchless", SEG, SEVERAL),
    Versus("`Queue`, bursts of 100", "queue-bursts", "latchless", SEG),
    Versus("`Queue`, large", "queue-large-pairs", "latchless", SEG),
    Versus("`Queue`, large, split", "queue-large-split", "latchless", SEG, SEVERAL),
    Versus("`BoundedQueue`", "queue-pairs", "latchless-bounded", ARRAY),
    Versus("`BoundedQueue`, split", "queue-split", "latchless-bounded", ARRAY, SEVERAL),
    Versus("`BoundedQueue`, split, work", "queue-split", "latchless-bounded", ARRAY, SEVERAL, "some"),
    Versus("`BoundedQueue`, large", "queue-large-pairs", "latchless-bounded", ARRAY),
    Versus("`spsc::ring`", "spsc", "latchless", crate("rtrb"), UP_TO_TWO),
]
LOCKS = [
    Versus("`Semaphore::new`", "lock-empty", "semaphore", SEM_T),
    Versus("", "lock-empty", "semaphore", MUTEX),
    Versus("`Semaphore::fair`", "lock-empty", "semaphore-fair", SEM_T),
    Versus("`BackoffLock`", "lock-empty", "backoff", SPIN),
    Versus("`TicketLock`", "lock-empty", "ticket", SPIN),
    Versus("`elision::Mutex`", "disjoint", "elision", MUTEX),
]
TRANSACTIONS = [
    Versus("transfers", "stm-transfer-1024", "latchless", STMS),
    Versus("", "stm-transfer-1024", "latchless", ORDERED),
    Versus("", "stm-transfer-1024", "latchless", MUTEX),
    Versus("transfers, structs", "stm-transfer-struct", "latchless", STMS),
    Versus("", "stm-transfer-struct", "latchless", ORDERED),
    Versus("transfers, enums", "stm-transfer-enum", "latchless", STMS),
    Versus("transfers, heap values", "stm-transfer-heap", "latchless", STMS),
    Versus("sums", "stm-read-only", "latchless", STMS),
    Versus("audits, by the account", "stm-audit-reader", "latchless", ORDERED, SEVERAL),
    Versus("transfers beside snapshots", "stm-snapshot", "latchless", UNDISTURBED, SEVERAL),
    Versus("`TMap`, half writes", "stm-writes-map", "latchless-tmap", STMS),
    Versus("large `TMap`, reads", "stm-large-reads", "latchless-tmap", MUTEX),
    Versus("large `TMap`, writes", "stm-large-writes", "latchless-tmap", MUTEX),
    Versus("`TQueue`", "stm-fifo", "latchless-tqueue", crate("stm")),
]
SKIP_LIST = crate("crossbeam-skiplist")
ORDERED_MAPS = [
    row
    for name in ["gets", "inserts", "appends", "pages", "string gets", "string inserts"]
    for workload in ["ordered-" + name.replace(" ", "-")]
    for row in [
        Versus(name, workload, "latchless-btree", SKIP_LIST),
        Versus("", workload, "latchless-btree", MUTEX),
    ]
]
WAIT_FREE = [
    Versus("`wait_free::Queue`", "wait-free-pairs", "latchless", crate("lockfree")),
    Versus("", "wait-free-pairs", "latchless", Peer("`BoundedQueue`", ["latchless-bounded"])),
    Versus("`Object`, 64 bytes", "wait-free-object", "latchless", COPY),
    Versus("", "wait-free-object", "latchless", MUTEX),
    Versus("`Object`, 4 KiB", "wait-free-object-large", "latchless", COPY),
    Versus("`Object`, uneven", "wait-free-object-uneven", "latchless", MUTEX, SEVERAL),
]
STD = Peer("`std`", ["std-mpsc"])
TWO, TWO_AND_EIGHT = (2,), (2, 8)
ON_A_BUSY_MACHINE = [
    Versus("round trips", "channel-ping-pong", "latchless", STD, TWO),
    Versus("", "channel-ping-pong", "latchless", CROSSBEAM, TWO),
    Versus("at capacity 1", "channel-ping-pong-1", "latchless", STD, TWO),
    Versus("on a rendezvous", "channel-ping-pong-0", "latchless", STD, TWO),
    Versus("timeouts of 100 µs", "channel-timeout", "latchless", STD, TWO),
    Versus("channel of 1,024", "channel-1024", "latchless", CROSSBEAM, TWO_AND_EIGHT),
    Versus("`Queue`", "queue-pairs", "latchless", SEG, TWO_AND_EIGHT),
    Versus("", "queue-pairs", "latchless", MUTEX, TWO_AND_EIGHT),
    Versus("`Semaphore::new`", "lock-short", "semaphore", SEM_T, TWO_AND_EIGHT, "some"),
    Versus("", "lock-short", "semaphore", MUTEX, TWO_AND_EIGHT, "some"),
    Versus("`Semaphore::fair`", "lock-short", "semaphore-fair", MUTEX, TWO_AND_EIGHT, "some"),
    Versus("`BackoffLock`", "lock-short", "backoff", MUTEX, TWO_AND_EIGHT, "some"),
    Versus("`TicketLock`", "lock-short", "ticket", MUTEX, TWO_AND_EIGHT, "some"),
]
HEADLINES = [
    Versus("`Queue`", "queue-pairs", "latchless", SEG),
    Versus("`BoundedQueue`", "queue-pairs", "latchless-bounded", ARRAY),
    Versus("`spsc::ring`", "spsc", "latchless", crate("rtrb"), UP_TO_TWO),
    Versus("`Stack`", "stack-pairs", "latchless", LISTS),
    Versus("`Counter`", "counter", "latchless", ATOMIC),
    Versus("unbounded channel", "channel-unbounded", "latchless", CROSSBEAM, SEVERAL),
    Versus("`Semaphore`", "lock-empty", "semaphore", SEM_T),
    Versus("STM transfers, integers", "stm-transfer-1024", "latchless", STMS),
    Versus("STM transfers, `Copy` structs", "stm-transfer-struct", "latchless", STMS),
    Versus("STM transfers, heap values", "stm-transfer-heap", "latchless", STMS),
    Versus("`TBTreeMap` gets", "ordered-gets", "latchless-btree", SKIP_LIST),
    Versus("durable transfers, synced", "synced", "latchless", SQLITE, (1, None, 8)),
]


def number(value):
    """Two or three digits, which is more than the noise allows."""
    if value == math.inf:
        return "∞"
    places = 0 if value >= 20 or value == 0 else 1 if value >= 2 else 2 if value >= 0.01 else 4
    return f"{value:,.{places}f}"


def marked(ratio, unit=""):
    """A ratio, in bold if it is a loss."""
    if ratio is None:
        return "–"
    shown = number(ratio) + unit
    return f"**{shown}**" if round(ratio, 2) < 1 else shown


def cell(ratios):
    return " / ".join(map(marked, ratios))


def table(header, rows, labels=1):
    """The first `labels` columns are text, and the others are figures."""
    rule = "|" + "---|" * labels + "--:|" * (len(header) - labels)
    first, *rest = ("| " + " | ".join(row) + " |" for row in [header, *rows])
    return "\n".join([first, rule, *rest])


def machine(reports):
    it = only([reports[name]["machine"] for name in reports if name not in ("durable", "busy-core")], "machine")
    rust = only([report["rust"] for report in reports.values()], "compiler")
    processor = it["processor"] or "unknown"
    return f"Measured on {it['cores']} {processor} cores, {it['arch']} {it['os']}, with Rust {rust}."


def rounds(reports, names):
    chosen = [reports[name] for name in names]
    runs = [(it["rounds"], race["run_millis"]) for it in chosen for race in it["races"]]
    return "{} rounds of {:.0f} ms".format(*only(runs, "rounds or run length"))


def method(reports):
    # The page says that the ordered maps have fewer.
    in_memory = rounds(reports, [name for name in reports if name not in ("tails", "ordered", "durable")])
    return f"{machine(reports)} Figures come from {in_memory}, or {rounds(reports, ['durable'])} on disk."


def versus(comparisons, reports):
    rows = []
    for it in comparisons:
        speed = it.label and number(reports.mops(it.workload, it.ours, 2, it.work))
        rows.append([it.label, it.peer.label, cell(it.ratios(reports)), speed])
    return table(["ours", "over", "ratio", "M/s"], rows, labels=2)


def protocols(reports):
    def row(label, workload, threads=ALL):
        names = ["latchless", "two-phase", "timestamps"]
        optimistic = Peer("", names[:1])
        ratios = [Versus("", workload, it, optimistic, threads).ratios(reports) for it in names[1:]]
        return [label, *map(cell, ratios), " / ".join(wasted(workload, it) for it in names)]

    def wasted(workload, contender):
        return f"{100 * field(reports.row(workload, contender, 8), 'abort_rate'):.0f}"

    blind, thomas = "stm-blind-writes", "timestamps-thomas"
    with_rule = Versus("", blind, thomas, Peer("", ["latchless"])).ratios(reports)
    rows = [
        row("transfers", "stm-transfer-1024"),
        row("transfers, 2 accounts", "stm-transfer-2"),
        row("slow transfers", "stm-transfer-slow"),
        row("sums", "stm-read-only"),
        row("audits", "stm-audit-reader", SEVERAL),
        row("transfers beside audits", "stm-audit-writers", SEVERAL),
        row("blind writes", blind),
        ["with Thomas's rule", "", cell(with_rule), f"– / – / {wasted(blind, thomas)}"],
    ]
    return table(["workload", "`TwoPhaseLocking`", "`TimestampOrdering`", "% wasted"], rows)


def channels(reports):
    def row(label, workload, has_many=False):
        races = [(workload, 2)] + has_many * [(f"{workload}-fan-in", 8), (workload, 8)]
        on_tokio = workload.startswith("tokio")
        usual = ["async-channel" if on_tokio else "crossbeam-channel"]
        others = ["kanal", "flume"] + ([] if on_tokio else ["std-mpsc"])
        others += [] if workload in ("channel-rendezvous", "channel-ping-pong-0") else ["crossfire"]
        cells = (
            cell(reports.ratio(name, "latchless", peers, threads) for name, threads in races)
            for peers in (usual, others)
        )
        return [label, *cells, number(reports.mops(workload, "latchless", 2))]

    def versus(label, workload, threads, *peers):
        cells = (cell(reports.ratio(workload, "latchless", it, n) for n in threads) if it else "" for it in peers)
        return [label, *cells, number(reports.mops(workload, "latchless", 2 if 2 in threads else 1))]

    usual, fastest = ["crossbeam-channel"], ["kanal", "crossfire"]
    rows = [
        row("unbounded", "channel-unbounded", has_many=True),
        row("capacity 1,024", "channel-1024", has_many=True),
        versus("records, unbounded", "channel-records", [2, 8], usual, fastest),
        versus("records, 1,024", "channel-records-1024", [2, 8], usual, fastest),
        versus("`select!` of 2", "channel-select-2", [1, 2, 8], usual, None),
        versus("`select!` of 8", "channel-select-8", [1, 2, 8], usual, None),
        versus("reply", "channel-reply", [1], usual, ["flume"]),
        versus("reply, capacity 1", "channel-reply-1", [1], usual, ["flume"]),
        row("tokio, unbounded", "tokio-unbounded", has_many=True),
        row("tokio, 1,024", "tokio-1024", has_many=True),
        row("capacity 1", "channel-one-slot"),
        row("rendezvous", "channel-rendezvous"),
        row("pairs", "channel-pairs"),
        row("ping-pong", "channel-ping-pong"),
        row("ping-pong, rendezvous", "channel-ping-pong-0"),
        row("slow stream", "channel-slow"),
    ]
    return table(["channel", "over crossbeam", "over others", "M/s"], rows)


def permits(reports):
    def row(label, workload):
        modes = (Versus("", workload, it, crate("tokio")) for it in ("semaphore", "semaphore-fair"))
        return [label, *(cell(mode.ratios(reports)) for mode in modes)]

    rows = [
        row("one, released at once", "tokio-permit"),
        row("one, held across an await", "tokio-permit-held"),
        row("16, held, with 100 times as many tasks", "tokio-permit-crowd"),
    ]
    return table(["permits", "`Semaphore::new`", "`Semaphore::fair`"], rows)


def busy(_reports):
    columns = [Reports([name]) for name in BUSY]
    rows = [[it.label, it.peer.label, *(cell(it.ratios(column)) for column in columns)] for it in ON_A_BUSY_MACHINE]
    return table(["ours", "over", "both cores", "one core"], rows, labels=2)


def durable(reports):
    modes, threads = ["synced", "buffered"], (1, 8, 32)

    def row(label, ours, peer):
        each = (Versus("", mode, ours, crate(peer), threads) for mode in modes)
        return [label, *(cell(it.ratios(reports)) for it in each)]

    def speeds(mode):
        return " / ".join(number(1e3 * reports.mops(mode, "latchless", it)) for it in threads)

    rows = [
        ["thousands a second", *map(speeds, modes)],
        row(f"over SQLite {reports['durable']['sqlite']}", "latchless", "sqlite"),
        row("over SQLite, exclusive locking", "latchless", "sqlite-exclusive"),
        row("over redb", "latchless", "redb"),
        row("one `Map`, over SQLite", "latchless-map", "sqlite"),
    ]
    submitted = reports.ratio("synced", "latchless-submit", ["latchless"], 1)
    entries = 1_000_000
    reopens = pick(reports["durable"]["reopens"], "entries", entries, "reopens")["rows"]
    as_left, checkpointed, ordered, insert = (
        number(pick(reopens, "contender", name, "reopens")["median_seconds"])
        for name in ["reopen, as left", "reopen, checkpointed", "reopen, ordered", "insert into a TMap"]
    )
    return (
        f"{table(['transfers', *modes], rows)}\n\n"
        f"One thread that keeps 64 synced commits in flight with `submit` makes"
        f" {number(1e3 * reports.mops('synced', 'latchless-submit', 1))} thousand a second:"
        f" {number(submitted)} times as many as with `atomically`.\n"
        f"Reopening a map of {entries:,} entries from the page cache takes {as_left} s, or"
        f" {checkpointed} s after a checkpoint, and then {ordered} s as an ordered map.\n"
        f"Inserting them into a `TMap` takes {insert} s."
    )


def field(row, name):
    if name not in row:
        raise Error(f"benches/reports has no {name} for {row['contender']}")
    return row[name]


def tails(reports):
    def row(label, workload, contender, has_stalls=True):
        runs = reports.rows(["tails"], workload, contender, 2)
        tail = median(field(run, "latency")["p999"] for run in runs) / 1e3
        retries = [run["most_retries"] for run in runs if "most_retries" in run]
        stopped = ""
        if has_stalls:
            stalls = [field(run, "beside_stall") for run in runs]
            share = sum(it["blocked"] for it in stalls) / sum(it["stalls"] for it in stalls)
            stopped = f"{share:.0%}"
        return [label, number(tail), f"{max(retries):,}" if retries else "", stopped]

    rows = [
        row("`Queue`", "queue-pairs", "latchless"),
        row("`SegQueue`", "queue-pairs", "crossbeam-seg"),
        row("`BoundedQueue`", "wait-free-pairs", "latchless-bounded"),
        row("`ArrayQueue`", "queue-pairs", "crossbeam-array"),
        row("`wait_free::Queue`", "wait-free-pairs", "latchless"),
        row("`MsQueue`, `Epoch`", "queue-pairs", "latchless-ms-epoch"),
        row("`parking_lot`", "queue-pairs", "parking-lot"),
        row("`channel`", "channel-pairs", "latchless"),
        row("crossbeam-channel", "channel-pairs", "crossbeam-channel"),
        row("`Object`, uneven", "wait-free-object-uneven", "latchless", has_stalls=False),
        row("copy-and-CAS, uneven", "wait-free-object-uneven", "copy-and-cas", has_stalls=False),
    ]
    return table(["contender", "p99.9, µs", "retries", "stopped"], rows)


def footprints(reports):
    def row(label, name):
        it = pick(reports["structures"]["footprints"], "name", name, "footprints")
        return [label, *(f"{it[when]:,}" for when in ["new", "after_trickle", "after_burst"])]

    rows = [
        row("`Queue`", "Queue"),
        row("`SegQueue`", "crossbeam SegQueue"),
        row("`MsQueue`", "MsQueue"),
        row("`Stack`", "Stack"),
        row("`BoundedQueue`", "BoundedQueue of 4"),
        row("`ArrayQueue`", "crossbeam ArrayQueue of 4"),
        row("`wait_free::Queue`", "wait_free::Queue of 4, for 4"),
        row("`spsc::ring`", "spsc::ring of 4"),
        row("`rtrb`", "rtrb of 4"),
        row("`channel::unbounded`", "channel"),
        row("crossbeam-channel", "crossbeam-channel"),
        row("flume", "flume"),
    ]
    return table(["type", "new", "trickle", "burst"], rows)


def headline_ratios(reports):
    return [(it.label, it.peer.label, it.ratios(reports)) for it in HEADLINES]


def headlines(reports):
    rows = [
        [ours, peer, *(marked(ratio, "x") for ratio in ratios)]
        for ours, peer, ratios in headline_ratios(reports)
    ]
    return f"{table(['ours', 'over', '1 thread', '2', '8'], rows, labels=2)}\n\n{machine(reports)}"


PAGES = {
    "README.md": {"headlines": headlines},
    "docs/benchmarks.md": {
        "method": method,
        "structures": partial(versus, STRUCTURES),
        "locks": partial(versus, LOCKS),
        "transactions": partial(versus, TRANSACTIONS),
        "ordered": partial(versus, ORDERED_MAPS),
        "protocols": protocols,
        "channels": channels,
        "permits": permits,
        "busy": busy,
        "wait-free": partial(versus, WAIT_FREE),
        "durable": durable,
        "tails": tails,
        "footprints": footprints,
    },
}
