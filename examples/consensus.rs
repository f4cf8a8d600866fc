//! Why wait-free objects need CAS: Herlihy's consensus numbers ("Wait-Free Synchronization", 1991).
//!
//! Each thread proposes a value. All must return the same one of those, in a few steps of their own, however
//! the others stall. The harness tries every schedule of each attempt.

use latchless_check::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use latchless_check::{FailureKind, Scenario, Search, call};
use std::sync::Mutex;

const NAMES: [&str; 5] = ["ann", "bob", "cat", "dan", "eve"];
const MOST_STEPS: usize = 12;
/// In a cell that has no proposal yet.
const NOTHING: usize = 0;

/// Boxed, so that it keeps its address and with that its name in a trace.
type Cell = Box<AtomicUsize>;

/// Each attempt uses some of these cells.
struct Shared {
    proposed: Vec<Cell>,
    decision: Cell,
    tickets: Cell,
    flag: AtomicBool,
    /// What the threads returned. It is only for the check, so the harness does not see it.
    returned: Mutex<Vec<usize>>,
}

/// Gets the thread's number, and returns the value on which it decides.
type Protocol = fn(&Shared, usize) -> usize;

fn proposal(me: usize) -> usize {
    10 * (me + 1)
}

impl Shared {
    fn publish(&self, me: usize) {
        self.proposed[me].store(proposal(me), SeqCst);
    }

    /// The proposal of the first other thread that has published one.
    fn first_other(&self, me: usize) -> Option<usize> {
        let others = self.proposed.iter().enumerate().filter(|&(other, _)| other != me);
        others.map(|(_, cell)| cell.load(SeqCst)).find(|&value| value != NOTHING)
    }
}

fn first_to_write(shared: &Shared, me: usize) -> usize {
    if shared.decision.load(SeqCst) == NOTHING {
        shared.decision.store(proposal(me), SeqCst);
    }
    shared.decision.load(SeqCst)
}

fn least_seen(shared: &Shared, me: usize) -> usize {
    shared.publish(me);
    shared.first_other(me).map_or(proposal(me), |other| other.min(proposal(me)))
}

/// It always agrees, but it waits.
fn follow_the_leader(shared: &Shared, me: usize) -> usize {
    shared.publish(me);
    while shared.proposed[0].load(SeqCst) == NOTHING {}
    proposal(0)
}

/// The loser learns that it lost. Of two, that tells it who won; of three, it has to guess.
fn test_and_set(shared: &Shared, me: usize) -> usize {
    shared.publish(me);
    match shared.flag.swap(true, SeqCst) {
        false => proposal(me),
        true => shared.first_other(me).expect("the winner has published"),
    }
}

/// A ticket says how many came earlier, but not who.
fn fetch_and_add(shared: &Shared, me: usize) -> usize {
    shared.publish(me);
    match shared.tickets.fetch_add(1, SeqCst) {
        0 => proposal(me),
        _ => shared.first_other(me).expect("the winner has published"),
    }
}

/// Each adds a bit of its own, so the third learns who came earlier, but not in which order.
fn fetch_and_add_a_bit(shared: &Shared, me: usize) -> usize {
    match shared.tickets.fetch_add(1 << me, SeqCst) {
        0 => proposal(me),
        earlier => proposal(earlier.trailing_zeros() as usize),
    }
}

/// A loser changes nothing, so the cell tells everyone who won.
fn compare_and_swap(shared: &Shared, me: usize) -> usize {
    let outcome = shared.decision.compare_exchange(NOTHING, proposal(me), SeqCst, SeqCst);
    outcome.err().unwrap_or(proposal(me))
}

/// The store fails only if another has succeeded. A real processor's can also fail for no reason.
fn load_linked(shared: &Shared, me: usize) -> usize {
    let link = shared.decision.load_linked();
    if link.value() == NOTHING {
        let _ = shared.decision.store_conditional(link, proposal(me));
    }
    shared.decision.load(SeqCst)
}

fn scenario(protocol: Protocol, threads: usize) -> Scenario<Shared> {
    let cell = |name: &str| {
        let cell = Box::new(AtomicUsize::new(NOTHING));
        cell.set_name(name);
        cell
    };
    let setup = move || Shared {
        proposed: NAMES[..threads].iter().map(|name| cell(&format!("{name}'s"))).collect(),
        decision: cell("decision"),
        tickets: cell("tickets"),
        flag: AtomicBool::new(false).named("flag"),
        returned: Mutex::default(),
    };
    let scenario = (0..threads).fold(Scenario::new(setup), |scenario, me| {
        scenario.thread(NAMES[me], move |shared| {
            let decided = call("decide", || protocol(shared, me));
            shared.returned.lock().unwrap().push(decided);
        })
    });
    scenario.wait_free(MOST_STEPS).without_delays().step_limit(3 * MOST_STEPS).finally(
        move |shared| {
            let mut returned = shared.returned.lock().unwrap().clone();
            returned.sort_unstable();
            returned.dedup();
            assert!(returned.len() == 1, "they disagree: {returned:?}");
            assert!((0..threads).any(|me| proposal(me) == returned[0]), "nobody proposed that");
        },
    )
}

fn solves(title: &str, protocol: Protocol, threads: usize) {
    let report = scenario(protocol, threads).check(Search::complete()).unwrap();
    println!("== {title}, {threads} threads: agreement in all {} schedules\n", report.schedules());
}

fn fails(title: &str, protocol: Protocol, threads: usize, kind: FailureKind) {
    let failure =
        scenario(protocol, threads).check(Search::complete()).expect_err("it cannot work");
    println!("== {title}, {threads} threads: fails\n\n{}", failure.trace());
    assert_eq!(failure.kind(), kind);
}

fn main() {
    let (disagrees, waits) = (FailureKind::Panic, FailureKind::NotWaitFree);
    println!(
        "Ann proposes 10, Bob 20, and so on. All must return the same one, without waiting.\n"
    );

    fails("Loads and stores: the first to write wins", first_to_write, 2, disagrees);
    fails("Loads and stores: the least proposal seen wins", least_seen, 2, disagrees);
    fails("Loads and stores: wait for the leader", follow_the_leader, 2, waits);

    let for_two: [(_, Protocol); 3] = [
        ("Test-and-set", test_and_set),
        ("Fetch-and-add", fetch_and_add),
        ("Fetch-and-add of a bit for each thread", fetch_and_add_a_bit),
    ];
    for (title, protocol) in for_two {
        solves(title, protocol, 2);
        fails(title, protocol, 3, disagrees);
    }

    (2..=5).for_each(|threads| solves("CAS", compare_and_swap, threads));
    (2..=5).for_each(|threads| solves("LL/SC", load_linked, threads));

    println!(
        "This illustrates Herlihy's theorem, and does not prove it. It refutes these attempts, where the\n\
         theorem refutes every one; and it tries CAS and LL/SC on a few threads, where that has any number.\n\
         `latchless::wait_free::Object` uses such a consensus to choose each next operation."
    );
}
