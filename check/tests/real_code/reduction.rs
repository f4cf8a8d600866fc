//! `Search::complete`, against the search that reduces nothing.

use crate::{assert_has, caught};
use latchless_check::FailureKind::{self, *};
use latchless_check::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::SeqCst};
use latchless_check::sync::{Arc, Condvar, Mutex, RwLock, Semaphore};
use latchless_check::{Scenario, Search, call, thread};
use std::collections::BTreeSet;
use std::sync::Mutex as Log;
use std::time::Duration;

struct World {
    cells: [AtomicU32; 2],
    mutex: Mutex<u32>,
    condvar: Condvar,
    table: RwLock<u32>,
    semaphore: Semaphore,
    counted: Arc<()>,
    /// What each thread has seen.
    seen: [Log<Vec<u32>>; 3],
}

#[derive(Clone, Copy, Debug)]
enum Op {
    Load(usize),
    Store(usize, u32),
    Cas(usize, u32, u32),
    Add(usize),
    /// Skips the next operation if the cell is zero.
    Branch(usize),
    Lock,
    TryLock,
    Read,
    Write,
    Acquire,
    Release,
    Wait,
    TimedWait,
    Notify,
    CloneAndDrop,
    Count,
    /// Has a new thread add to the cell, and unpark this one.
    Spawn(usize),
    Spin(usize),
}

impl Op {
    fn steps(self) -> usize {
        match self {
            Op::Lock | Op::TryLock | Op::Read | Op::Write | Op::CloneAndDrop => 2,
            Op::Spin(_) => 3,
            Op::Wait | Op::TimedWait | Op::Spawn(_) => 5,
            _ => 1,
        }
    }

    fn run(self, world: &World, id: u32) -> u32 {
        let append = |value: &mut u32| std::mem::replace(value, *value * 4 + id + 1);
        match self {
            Op::Load(cell) | Op::Branch(cell) => world.cells[cell].load(SeqCst),
            Op::Store(cell, value) => (world.cells[cell].store(value, SeqCst), 0).1,
            Op::Cas(cell, old, new) => {
                world.cells[cell].compare_exchange(old, new, SeqCst, SeqCst).unwrap_or_else(|it| it)
            }
            Op::Add(cell) => world.cells[cell].fetch_add(1, SeqCst),
            Op::Lock => append(&mut world.mutex.lock().unwrap()),
            Op::TryLock => world.mutex.try_lock().map_or(99, |mut it| append(&mut it)),
            Op::Read => *world.table.read().unwrap(),
            Op::Write => append(&mut world.table.write().unwrap()),
            Op::Acquire => (world.semaphore.acquire(), 0).1,
            Op::Release => (world.semaphore.release(), 0).1,
            Op::Wait => append(&mut world.condvar.wait(world.mutex.lock().unwrap()).unwrap()),
            Op::TimedWait => {
                let waited = world.condvar.wait_timeout(world.mutex.lock().unwrap(), Duration::MAX);
                waited.map(|(value, result)| *value * 2 + u32::from(result.timed_out())).unwrap()
            }
            Op::Notify => (world.condvar.notify_one(), 0).1,
            Op::CloneAndDrop => (drop(world.counted.clone()), 0).1,
            Op::Count => Arc::strong_count(&world.counted) as u32,
            Op::Spawn(cell) => thread::scope(|scope| {
                let parent = thread::current();
                let child = scope.spawn(move || (Op::Add(cell).run(world, id), parent.unpark()).0);
                u32::from(thread::park_timeout(Duration::MAX)) + 2 * child.join().unwrap()
            }),
            Op::Spin(cell) => loop {
                match world.cells[cell].load(SeqCst) {
                    0 => thread::yield_now(),
                    value => break value,
                }
            },
        }
    }
}

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    fn op(&mut self, kinds: usize) -> Op {
        let (cell, a, b) = (self.below(2), self.below(3) as u32, self.below(3) as u32);
        use Op::*;
        let all = [
            Load(cell),
            Store(cell, a),
            Cas(cell, a, b),
            Add(cell),
            Branch(cell),
            Lock,
            TryLock,
            Read,
            Write,
            CloneAndDrop,
            Count,
            Release,
            Acquire,
            Notify,
            TimedWait,
            Wait,
            Spawn(cell),
            Spin(cell),
        ];
        all[self.below(kinds)]
    }

    /// Two or three threads, of about so many steps in all.
    fn program(&mut self, steps: usize) -> Vec<Vec<Op>> {
        let (threads, kinds) = (2 + self.below(2), [5, 7, 13, 18][self.below(4)]);
        let (mut program, mut left) = (vec![Vec::new(); threads], steps + 2 * (3 - threads));
        for thread in (0..threads).cycle() {
            let op = self.op(kinds);
            program[thread].push(op);
            left = left.saturating_sub(op.steps());
            if left == 0 {
                break;
            }
        }
        program
    }
}

impl World {
    fn new() -> Self {
        Self {
            cells: Default::default(),
            mutex: Mutex::new(0),
            condvar: Condvar::new(),
            table: RwLock::new(0),
            semaphore: Semaphore::new("permits", 1),
            counted: Arc::new(()),
            // With room, so that the threads do not meet in the allocator.
            seen: std::array::from_fn(|_| Log::new(Vec::with_capacity(16))),
        }
    }

    fn run(&self, id: usize, ops: &[Op], with_calls: bool) {
        let mut ops = ops.iter();
        while let Some(&op) = ops.next() {
            let run = || op.run(self, id as u32);
            let result = if with_calls { call(op, run) } else { run() };
            self.seen[id].lock().unwrap().push(result);
            if matches!(op, Op::Branch(_)) && result == 0 {
                ops.next();
            }
        }
    }

    fn outcome(&self) -> String {
        format!("{:?}", (&self.seen, &self.cells, &self.mutex, &self.table))
    }
}

fn scenario(program: &[Vec<Op>], with_calls: bool) -> Scenario<World> {
    // The programs share no plain data, so delays would only repeat outcomes, and hide any that are lost.
    let mut scenario = Scenario::new(World::new).step_limit(120).without_delays();
    for (id, ops) in program.iter().cloned().enumerate() {
        scenario = scenario.thread(&id.to_string(), move |world| world.run(id, &ops, with_calls));
    }
    scenario
}

/// What the threads saw and left in each schedule, or how one failed.
fn outcomes(scenario: Scenario<World>, search: Search) -> Result<BTreeSet<String>, FailureKind> {
    let all = std::sync::Arc::new(Log::new(BTreeSet::new()));
    let log = all.clone();
    let scenario = scenario.finally(move |it| {
        log.lock().unwrap().insert(it.outcome());
    });
    scenario.check(search).map_err(|failure| failure.kind())?;
    Ok(all.lock().unwrap().clone())
}

/// `LATCHLESS_PROGRAMS=seeds,steps` makes these tests longer.
fn programs(seeds: u64, steps: usize) -> impl Iterator<Item = Vec<Vec<Op>>> {
    let asked = std::env::var("LATCHLESS_PROGRAMS").ok();
    let asked = asked.as_deref().and_then(|text| text.split_once(','));
    let (seeds, steps) =
        asked.map_or((seeds, steps), |(a, b)| (a.parse().unwrap(), b.parse().unwrap()));
    (0..seeds).map(move |seed| Dice(seed).program(steps))
}

/// A spin has no end of schedules, so there the unreduced search needs a bound.
fn unreduced(program: &[Vec<Op>]) -> Search {
    let spins = program.iter().flatten().any(|op| matches!(op, Op::Spin(_)));
    Search::exhaustive(if spins { 3 } else { usize::MAX })
}

#[test]
fn random_programs_have_the_same_outcomes() {
    let mut varied = 0;
    for program in programs(40, 5) {
        let [all, reduced] = [unreduced(&program), Search::complete()]
            .map(|search| outcomes(scenario(&program, false), search));
        match (&all, &reduced) {
            (Ok(all), Ok(reduced))
                if all.is_subset(reduced) && format!("{program:?}").contains("Spin") => {}
            (Err(Deadlock | Livelock), Err(Deadlock | Livelock)) => {}
            (Err(SearchLimit), _) => continue,
            _ => assert_eq!(all, reduced, "{program:?}"),
        }
        varied += usize::from(all.is_ok_and(|all| all.len() > 2));
    }
    assert!(varied >= 10, "{varied}");
}

#[test]
fn random_programs_have_the_same_progress() {
    let mut verdicts = BTreeSet::new();
    for program in programs(30, 4) {
        let [all, reduced] = [unreduced(&program), Search::complete()]
            .map(|search| scenario(&program, false).lock_free().check(search).is_ok());
        assert_eq!(all, reduced, "{program:?}");
        verdicts.insert(all);
    }
    assert_eq!(verdicts.len(), 2);
}

/// The model has one cell where the code has two, so that calls that share nothing can contradict it.
#[test]
fn random_programs_have_the_same_linearizability() {
    let apply = |cell: &mut u32, op: &Op| match *op {
        Op::Store(_, value) => (*cell = value, 0).1,
        Op::Cas(_, old, new) => std::mem::replace(cell, if *cell == old { new } else { *cell }),
        Op::Add(_) => std::mem::replace(cell, *cell + 1),
        Op::Load(_) | Op::Branch(_) => *cell,
        _ => 0,
    };
    let mut verdicts = BTreeSet::new();
    for seed in 0..programs(30, 0).count() as u64 {
        let mut dice = Dice(seed);
        let sizes = [&[2, 1][..], &[1, 1, 1], &[2, 2]][seed as usize % 3];
        let program =
            Vec::from_iter(sizes.iter().map(|&it| Vec::from_iter((0..it).map(|_| dice.op(5)))));
        let [all, reduced] = [Search::exhaustive(usize::MAX), Search::complete()]
            .map(|search| scenario(&program, true).linearizable(0, apply).check(search).is_ok());
        assert_eq!(all, reduced, "{program:?}");
        verdicts.insert(all);
    }
    assert_eq!(verdicts.len(), 2);
}

#[test]
fn calls_that_share_nothing_are_tried_in_both_orders() {
    let scenario = Scenario::new(AtomicU32::default)
        .thread("reader", |_| _ = call(None::<u32>, || 0u32))
        .thread("writer", |register| _ = call(Some(1u32), || register.swap(1, SeqCst)))
        .thread("idle", |_| _ = call(Some(1u32), || 1u32))
        .linearizable(0, |value, op: &Option<u32>| std::mem::replace(value, op.unwrap_or(*value)));
    caught(&scenario, NotLinearizable);
}

#[test]
fn an_invariant_sees_independent_writes_in_both_orders() {
    let scenario = Scenario::new(<[AtomicU32; 3]>::default)
        .thread("a", |[a, ..]| (1..=3).for_each(|n| a.store(n, SeqCst)))
        .thread("b", |[_, b, _]| (1..=3).for_each(|n| b.store(n, SeqCst)))
        .invariant(|[a, b, _]| match (a.load(SeqCst), b.load(SeqCst)) {
            (2, 1) => Err("2 and 1".into()),
            _ => Ok(()),
        });
    caught(&scenario, Invariant);
}

#[test]
fn threads_that_share_nothing_take_one_schedule_and_one_more_each() {
    let mut scenario = Scenario::new(<[AtomicU32; 3]>::default);
    for own in 0..3 {
        scenario = scenario.thread(&own.to_string(), move |cells| {
            (0..3).for_each(|_| _ = cells[own].fetch_add(1, SeqCst));
        });
    }
    assert_eq!(scenario.lock_free().check(Search::complete()).unwrap().schedules(), 4);
}

/// A Treiber stack whose nodes are never reused. Node zero is null.
#[derive(Default)]
struct Treiber {
    top: AtomicUsize,
    next: [AtomicUsize; 3],
}

impl Treiber {
    fn run(&self, op: Option<usize>) -> usize {
        loop {
            let top = self.top.load(SeqCst);
            let new = match op {
                Some(node) => (self.next[node].store(top, SeqCst), node).1,
                None if top == 0 => return 0,
                None => self.next[top].load(SeqCst),
            };
            if self.top.compare_exchange(top, new, SeqCst, SeqCst).is_ok() {
                return if op.is_some() { 0 } else { top };
            }
        }
    }
}

#[test]
fn two_threads_of_two_treiber_operations_take_few_schedules() {
    let push_and_pop = |node| {
        move |stack: &Treiber| {
            [Some(node), None].into_iter().for_each(|op| _ = call(op, || stack.run(op)))
        }
    };
    let apply = |stack: &mut Vec<usize>, op: &Option<usize>| match *op {
        Some(node) => (stack.push(node), 0).1,
        None => stack.pop().unwrap_or(0),
    };
    let scenario = Scenario::new(Treiber::default)
        .thread("a", push_and_pop(1))
        .thread("b", push_and_pop(2))
        .linearizable(Vec::new(), apply)
        .lock_free();
    let schedules = scenario.check(Search::complete()).unwrap().schedules();
    assert!(schedules <= 800, "{schedules}");
}

#[test]
fn a_spin_lock_excludes_and_is_not_lock_free() {
    let section = |(lock, count): &(AtomicBool, AtomicU32)| {
        while lock.swap(true, SeqCst) {}
        count.store(count.load(SeqCst) + 1, SeqCst);
        lock.store(false, SeqCst);
    };
    let scenario = Scenario::new(Default::default).thread("a", section).thread("b", section);
    let scenario = scenario.finally(|(_, count)| assert_eq!(count.load(SeqCst), 2));
    scenario.check(Search::complete()).unwrap();
    caught(&scenario.lock_free(), NotLockFree);
}

#[test]
fn a_loop_that_gives_up_is_not_taken_for_a_wait() {
    for hints in [false, true] {
        let scenario = Scenario::new(AtomicBool::default)
            .thread("setter", |flag| flag.store(true, SeqCst))
            .thread("poller", move |flag| {
                let is_set = |_: &u32| (hints.then(thread::yield_now), flag.load(SeqCst)).1;
                assert_ne!((0..30).find(is_set), Some(17));
            });
        assert_eq!(scenario.check(Search::complete()).unwrap_err().kind(), Panic);
    }
}

#[test]
fn a_wait_under_a_lock_needs_a_hint_and_says_so() {
    let poll = |hints: bool| {
        let poller = move |flag: &Mutex<bool>| {
            while !*flag.lock().unwrap() {
                hints.then(thread::yield_now);
            }
        };
        let scenario = Scenario::new(Mutex::default).thread("poller", poller).step_limit(100);
        scenario.thread("setter", |flag| *flag.lock().unwrap() = true).check(Search::complete())
    };
    poll(true).unwrap();
    let failure = poll(false).unwrap_err();
    assert_eq!(failure.kind(), SearchLimit);
    assert_has(failure, &["yield_now"]);
}

#[test]
fn a_wait_that_nobody_ends_is_a_livelock() {
    let wait = |flag: &AtomicBool| while !flag.load(SeqCst) {};
    caught(
        &Scenario::new(AtomicBool::default).thread("a", wait).thread("b", wait).step_limit(300),
        Livelock,
    );
}

/// The waiter makes the loop known. The same load, repeated by others, must not count as a wait.
#[test]
fn a_known_wait_that_ends_at_once_holds_nobody_back() {
    type State = (AtomicBool, AtomicU32);
    let bump = |(go, count): &State| {
        for _ in 0..5 {
            while !go.load(SeqCst) {}
        }
        count.store(count.load(SeqCst) + 1, SeqCst);
    };
    let scenario = Scenario::new(State::default)
        .thread("a", bump)
        .thread("b", move |state| (state.0.store(true, SeqCst), bump(state)).1)
        .finally(|(_, count)| assert_eq!(count.load(SeqCst), 2));
    caught(&scenario, Panic);
}

#[test]
fn the_slow_path_after_a_long_spin_is_searched() {
    type State = (AtomicBool, Mutex<Option<thread::Thread>>);
    let scenario = Scenario::new(State::default)
        .thread("waiter", |(is_ready, sleeper)| {
            if !(0..300).any(|_| is_ready.load(SeqCst)) {
                *sleeper.lock().unwrap() = Some(thread::current());
                thread::park();
            }
        })
        .thread("waker", |(is_ready, sleeper)| {
            is_ready.store(true, SeqCst);
            sleeper.lock().unwrap().as_ref().map(thread::Thread::unpark);
        });
    let failure = scenario.check(Search::complete()).unwrap_err();
    assert_eq!(scenario.check(Search::replay(failure.replay())).unwrap_err().kind(), Deadlock);
}

#[test]
fn a_lock_races_with_one_that_is_taken_in_an_uninterrupted_section() {
    let scenario = Scenario::new(Mutex::<u8>::default)
        .thread("elider", |mutex| {
            let _alone = thread::uninterrupted();
            assert_eq!(mutex.try_lock().map_or(0, |it| *it), 0);
        })
        .thread("locker", |mutex| *mutex.lock().unwrap() = 1)
        .without_delays();
    caught(&scenario, Panic);
}

/// Loom's bound prunes, and must lose no outcome to the plain bounded search.
#[test]
fn random_models_have_the_same_outcomes_within_a_bound() {
    let mut varied = 0;
    for (program, bound) in programs(16, 6).zip([1, 2].into_iter().cycle()) {
        let all = std::sync::Arc::new(Log::new(BTreeSet::new()));
        let (log, own) = (all.clone(), program.clone());
        let model = move || {
            let world = &World::new();
            thread::scope(|scope| {
                for (id, ops) in own.iter().enumerate().skip(1) {
                    scope.spawn(move || world.run(id, ops, false));
                }
                world.run(0, &own[0], false);
            });
            log.lock().unwrap().insert(world.outcome());
        };
        if Scenario::from_fn(model.clone())
            .without_delays()
            .check(Search::exhaustive(bound))
            .is_ok()
        {
            let expected = std::mem::take(&mut *all.lock().unwrap());
            let mut builder = latchless_check::loom::model::Builder::new();
            // A timeout costs a preemption, which the plain search saves if some thread ends just then.
            let has_timeout =
                program.iter().flatten().any(|op| matches!(op, Op::TimedWait | Op::Spawn(_)));
            builder.preemption_bound = Some(bound + usize::from(has_timeout));
            builder.check(model);
            assert!(expected.is_subset(&all.lock().unwrap()), "{bound} {program:?}");
            varied += usize::from(expected.len() > 2);
        }
    }
    assert!(varied >= 4, "{varied}");
}

/// To turn a race around, a third thread may have to move first.
#[test]
fn a_race_that_needs_a_third_thread_is_turned_around() {
    use Op::{Add, Cas, Load, Store};
    let program = [vec![Add(0)], vec![Add(1), Load(0)], vec![Store(1, 0), Cas(0, 1, 1)]];
    let [all, reduced] = [unreduced(&program), Search::complete()]
        .map(|search| outcomes(scenario(&program, false), search));
    assert_eq!(all, reduced);
}
