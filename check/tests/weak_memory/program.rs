//! Small programs of atomic operations, and what the harness makes of them.

use latchless_check::atomic::Ordering::{self, *};
use latchless_check::atomic::{AtomicU8, fence};
use latchless_check::{Scenario, Search};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

pub(crate) const LOCATIONS: usize = 3;

/// The first number is a location. No two writes to one location have the same value, and none has 0.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Op {
    Load(usize, Ordering),
    Store(usize, u8, Ordering),
    Swap(usize, u8, Ordering),
    /// From the first value to the second.
    Cas(usize, u8, u8, [Ordering; 2]),
    Fence(Ordering),
    /// Skips the next operation if the thread's last read gave 0.
    IfSet,
}

pub(crate) type Program = Vec<Vec<Op>>;

/// What each thread has read, and what each location holds at the end.
pub(crate) type Outcome = (Vec<Vec<u8>>, [u8; LOCATIONS]);

/// Reads threads such as `Wx1.rel F.sc Ry`, with `|` between them. `U` is a swap and `C` a CAS. The default is `Relaxed`.
pub(crate) fn parse(text: &str) -> Program {
    let op = |word: &str| {
        let (word, order) = word.split_once('.').unwrap_or((word, "rlx"));
        let orders =
            [("rlx", Relaxed), ("acq", Acquire), ("rel", Release), ("ar", AcqRel), ("sc", SeqCst)];
        let order = orders.iter().find(|(name, _)| *name == order).unwrap().1;
        let at = |location: u8| usize::from(location - b'x');
        match *word.as_bytes() {
            [b'R', location] => Op::Load(at(location), order),
            [b'W', location, value] => Op::Store(at(location), value - b'0', order),
            [b'U', location, value] => Op::Swap(at(location), value - b'0', order),
            [b'C', location, old, new] => {
                Op::Cas(at(location), old - b'0', new - b'0', [order, Relaxed])
            }
            [b'F'] => Op::Fence(order),
            [b'?'] => Op::IfSet,
            _ => panic!("{word}"),
        }
    };
    text.split('|').map(|thread| thread.split_whitespace().map(op).collect()).collect()
}

/// Runs one thread, and returns what it has read.
pub(crate) fn run(ops: &[Op], cells: &[AtomicU8; LOCATIONS]) -> Vec<u8> {
    let (mut ops, mut read) = (ops.iter(), Vec::new());
    while let Some(&op) = ops.next() {
        match op {
            Op::Load(at, order) => read.push(cells[at].load(order)),
            Op::Store(at, value, order) => cells[at].store(value, order),
            Op::Swap(at, value, order) => read.push(cells[at].swap(value, order)),
            Op::Cas(at, old, new, [success, failure]) => {
                read.push(
                    cells[at].compare_exchange(old, new, success, failure).unwrap_or_else(|it| it),
                );
            }
            Op::Fence(order) => fence(order),
            Op::IfSet if read.last() == Some(&0) => _ = ops.next(),
            Op::IfSet => {}
        }
    }
    read
}

pub(crate) type State = ([AtomicU8; LOCATIONS], Mutex<Vec<Vec<u8>>>);

/// A scenario that gives each schedule's outcome to `check`.
pub(crate) fn scenario(
    program: &Program,
    check: impl Fn(Outcome) + Send + Sync + 'static,
) -> Scenario<State> {
    let threads = program.len();
    let mut scenario =
        Scenario::new(move || (Default::default(), Mutex::new(vec![Vec::new(); threads])));
    for (thread, ops) in program.iter().cloned().enumerate() {
        scenario = scenario.thread(&format!("t{thread}"), move |(cells, read): &State| {
            let own = run(&ops, cells);
            read.lock().unwrap()[thread] = own;
        });
    }
    scenario.finally(move |(cells, read)| {
        let read = read.lock().unwrap().clone();
        check((read, cells.each_ref().map(|cell| cell.load(Relaxed))));
    })
}

/// Every outcome that `search` reaches, in a scenario that `configure` has changed.
pub(crate) fn outcomes(
    program: &Program,
    search: Search,
    configure: fn(Scenario<State>) -> Scenario<State>,
) -> BTreeSet<Outcome> {
    let all = Arc::new(Mutex::new(BTreeSet::new()));
    let log = all.clone();
    let scenario = scenario(program, move |outcome| _ = log.lock().unwrap().insert(outcome));
    configure(scenario).check(search).unwrap();
    all.lock().unwrap().clone()
}
