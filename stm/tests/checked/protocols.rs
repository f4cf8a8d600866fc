//! The histories of locking and of timestamp ordering, held against the definitions of serializability.

use kit::checked::weak;
use latchless_check::serializability::{Access, serial_order};
use latchless_check::{FailureKind, Scenario, Search, call};
use latchless_stm::protocol::*;
use std::sync::Mutex;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Op {
    Read(usize),
    /// Writes the transaction's number, so that a read tells whom it reads from.
    Write(usize),
    Modify(usize),
    Abort,
}
use Op::*;

/// One for each thread.
type Programs = &'static [&'static [Op]];

const VARS: usize = 3;
const INITIAL: usize = usize::MAX;

#[derive(Clone, Copy, PartialEq)]
enum Criterion {
    Conflicts,
    View,
}

struct Database<P: Protocol> {
    protocol: P,
    vars: [P::Var<usize>; VARS],
    /// The accesses of running and committed attempts, each with its value. Without delays, no thread is switched
    /// between an access's last step and its entry here, so this is their true order.
    history: Mutex<Vec<(Access<usize, usize>, usize)>>,
    runs: Mutex<Vec<usize>>,
}

fn transaction_of(access: Access<usize, usize>) -> usize {
    let (Access::Read(id, _) | Access::Write(id, _)) = access;
    id
}

impl<P: Protocol> Database<P> {
    fn run(&self, id: usize, program: &[Op]) {
        let Self { protocol, vars, history, runs } = self;
        let record = |access, value| history.lock().unwrap().push((access, value));
        let forget = || history.lock().unwrap().retain(|(access, _)| transaction_of(*access) != id);
        let result = protocol.try_atomically(|tx| {
            runs.lock().unwrap().push(id);
            forget();
            for &op in program {
                match op {
                    Read(var) => record(Access::Read(id, var), protocol.read(tx, &vars[var])?),
                    Write(var) => protocol.write(tx, &vars[var], id)?,
                    Modify(var) => protocol.modify(tx, &vars[var], |seen| {
                        record(Access::Read(id, var), seen);
                        id
                    })?,
                    Abort => return Ok(Err(())),
                }
                if let Write(var) | Modify(var) = op {
                    record(Access::Write(id, var), id);
                }
            }
            Ok(Ok(()))
        });
        if result.is_err() {
            forget();
        }
    }

    /// Whether running the transactions in `order` gives each read its value, and leaves `end`.
    fn is_equivalent(&self, order: &[usize], end: [usize; VARS]) -> bool {
        let (history, mut values) = (self.history.lock().unwrap(), [INITIAL; VARS]);
        let own = |&id: &usize| history.iter().filter(move |(it, _)| transaction_of(*it) == id);
        for &(access, value) in order.iter().flat_map(own) {
            match access {
                Access::Read(_, var) if values[var] != value => return false,
                Access::Read(..) => {}
                Access::Write(_, var) => values[var] = value,
            }
        }
        values == end
    }

    fn assert_serializable(&self, criterion: Criterion, transactions: usize) {
        let end = self
            .vars
            .each_ref()
            .map(|var| self.protocol.atomically(|tx| self.protocol.read(tx, var)));
        let accesses = Vec::from_iter(self.history.lock().unwrap().iter().map(|entry| entry.0));
        let orders = match criterion {
            Criterion::Conflicts => {
                vec![serial_order(&accesses).unwrap_or_else(|cycle| panic!("{cycle}"))]
            }
            Criterion::View => permutations(transactions),
        };
        assert!(
            orders.iter().any(|order| self.is_equivalent(order, end)),
            "no serial order has this view"
        );
    }
}

fn permutations(len: usize) -> Vec<Vec<usize>> {
    let Some(last) = len.checked_sub(1) else { return vec![Vec::new()] };
    let insert =
        |order: Vec<usize>| (0..len).map(move |at| [&order[..at], &[last], &order[at..]].concat());
    permutations(last).into_iter().flat_map(insert).collect()
}

fn database<P: Protocol + 'static>(make: fn() -> P, programs: Programs) -> Scenario<Database<P>> {
    let scenario = weak(move || {
        let protocol = make();
        let vars = [INITIAL; VARS].map(|value| protocol.var(value));
        Database { protocol, vars, history: Mutex::default(), runs: Mutex::default() }
    });
    programs.iter().enumerate().fold(scenario.without_delays(), |scenario, (id, program)| {
        scenario.thread(&format!("T{id}"), move |db| {
            call(format!("{program:?}"), || db.run(id, program))
        })
    })
}

const LOST_UPDATE: Programs = &[&[Read(0), Write(0)], &[Read(0), Write(0)]];
const DEADLOCK: Programs = &[&[Modify(0), Modify(1)], &[Modify(1), Modify(0)]];
const WRITE_SKEW: Programs = &[&[Read(0), Write(1)], &[Read(1), Write(0)]];
const DIRTY_READ: Programs = &[&[Write(0), Write(0), Abort], &[Read(0), Write(1)]];
const BLIND_WRITES: Programs = &[&[Write(0), Write(1), Read(0)], &[Write(1), Write(0)]];
const OBSOLETE_WRITE: Programs = &[&[Read(0), Write(0)], &[Write(0)]];
const OBSOLETE_AFTER_ALL_NOT: Programs = &[&[Read(1), Write(0)], &[Write(0), Abort]];
const CROWD: Programs = &[
    &[Read(0), Read(1), Write(0), Write(2)],
    &[Write(2), Modify(1), Read(0)],
    &[Read(2), Read(0), Write(0), Write(1), Abort],
    &[Write(1), Write(0), Read(2), Read(1)],
];

/// Those who die line up behind each other.
const ONE_LOCK: Programs =
    &[&[Modify(0)], &[Modify(0), Modify(1)], &[Read(1), Read(0)], &[Modify(0)], &[Read(0)]];

fn check<P: Protocol + 'static>(make: fn() -> P, criterion: Criterion, most_runs: usize) {
    let scenario = |programs: Programs| {
        database(make, programs).finally(move |db| {
            db.assert_serializable(criterion, programs.len());
            let runs = db.runs.lock().unwrap();
            let runs_of = |id| runs.iter().filter(|&&other| other == id).count();
            assert!((0..programs.len()).all(|id| runs_of(id) <= most_runs), "{runs:?}");
        })
    };
    for programs in [
        LOST_UPDATE,
        DEADLOCK,
        WRITE_SKEW,
        DIRTY_READ,
        BLIND_WRITES,
        OBSOLETE_WRITE,
        OBSOLETE_AFTER_ALL_NOT,
    ] {
        scenario(programs).check(Search::exhaustive(3)).unwrap();
    }
    for programs in [CROWD, ONE_LOCK] {
        scenario(programs).spurious_failures().check(Search::random(1976, 2_000)).unwrap();
    }
}

#[test]
fn locking_is_conflict_serializable() {
    check(TwoPhaseLocking::new, Criterion::Conflicts, usize::MAX);
}

/// Here the third attempt stops the clock.
#[test]
fn timestamp_ordering_is_conflict_serializable_in_bounded_attempts() {
    check(TimestampOrdering::new, Criterion::Conflicts, 3);
}

#[test]
fn thomas_write_rule_is_view_serializable_and_no_more() {
    check(TimestampOrdering::with_thomas_write_rule, Criterion::View, 3);
    let scenario = database(TimestampOrdering::with_thomas_write_rule, OBSOLETE_WRITE)
        .finally(|db| db.assert_serializable(Criterion::Conflicts, 2));
    let failure = scenario.check(Search::exhaustive(2)).unwrap_err();
    assert!(failure.to_string().contains("not serializable"), "{failure}");
}

#[test]
fn neither_is_lock_free() {
    let search = || Search::exhaustive(0);
    let locking = database(TwoPhaseLocking::new, DEADLOCK).lock_free().check(search());
    let timestamps = database(TimestampOrdering::new, DEADLOCK).lock_free().check(search());
    assert_eq!(
        [locking, timestamps].map(|it| it.unwrap_err().kind()),
        [FailureKind::NotLockFree; 2]
    );
}

/// Each line of sleepers must move on, though one of them turns elsewhere or is woken for nothing.
#[test]
fn those_who_have_died_are_all_woken() {
    use latchless_check::thread::{Thread, current};
    type State = (TwoPhaseLocking, Var<u8, TwoPhaseLocking>, Mutex<Vec<Thread>>);

    let setup = || {
        let bank = TwoPhaseLocking::new();
        let var = bank.var(0);
        (bank, var, Mutex::default())
    };
    let stubborn = |(bank, var, threads): &State| {
        threads.lock().unwrap().push(current());
        bank.atomically(|tx| bank.modify(tx, var, |n| n + 1));
    };
    let fickle = |(bank, var, _): &State| {
        let mut is_first = true;
        bank.atomically(|tx| {
            if std::mem::take(&mut is_first) { bank.modify(tx, var, |n| n) } else { Ok(()) }
        });
    };
    let noisy = move |state: &State| {
        stubborn(state);
        let threads = state.2.lock().unwrap().clone();
        threads.iter().for_each(Thread::unpark);
        stubborn(state);
    };
    weak(setup)
        .thread("noisy", noisy)
        .thread("fickle", fickle)
        .thread("first", stubborn)
        .thread("second", stubborn)
        .finally(|(bank, var, _)| assert_eq!(bank.atomically(|tx| bank.read(tx, var)), 4))
        .spurious_failures()
        .check(Search::random(1978, 5_000))
        .unwrap();
}
