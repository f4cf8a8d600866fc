//! Seeded random programs that mix weak atomics with all that blocks. The oracle knows none of that, so the
//! reduced searches are held against the one that reduces nothing.

use fastrand::Rng;
use latchless_check::atomic::AtomicU32;
use latchless_check::atomic::Ordering::{self, *};
use latchless_check::sync::{Arc, Mutex, RwLock, Semaphore};
use latchless_check::{Scenario, Search, loom, thread};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug)]
enum Op {
    Load(usize, Ordering),
    Store(usize, u32, Ordering),
    /// Adds to a cell with the mutex held.
    Locked(usize),
    TryLock,
    Read,
    TryWrite,
    Release,
    Acquire,
    Count,
    GiveUp,
    Spin(usize),
}

struct World {
    cells: [AtomicU32; 2],
    mutex: Mutex<u32>,
    table: RwLock<u32>,
    semaphore: Semaphore,
}

impl World {
    fn run(&self, ops: &[Op], mut counted: Option<Arc<()>>) -> Vec<u32> {
        let mut step = |op| match op {
            Op::Load(at, order) => self.cells[at].load(order),
            Op::Store(at, value, order) => (self.cells[at].store(value, order), 0).1,
            Op::Locked(at) => {
                let mut turns = self.mutex.lock().unwrap();
                *turns += 1;
                self.cells[at].fetch_add(100, Relaxed) * 10 + *turns
            }
            Op::TryLock => self.mutex.try_lock().is_ok().into(),
            Op::Read => *self.table.read().unwrap(),
            Op::TryWrite => self.table.try_write().map(|mut it| *it += 1).is_ok().into(),
            Op::Release => (self.semaphore.release(), 0).1,
            Op::Acquire => (self.semaphore.acquire(), 0).1,
            Op::Count => counted.as_ref().map_or(0, Arc::strong_count) as u32,
            Op::GiveUp => counted.take().and_then(Arc::into_inner).is_some().into(),
            Op::Spin(at) => (0..)
                .find(|_| self.cells[at].load(Relaxed) > 0 || (thread::yield_now(), false).1)
                .min(Some(0))
                .unwrap(),
        };
        ops.iter().map(|&op| step(op)).collect()
    }
}

fn program(seed: u64) -> Vec<Vec<Op>> {
    let rng = &mut Rng::with_seed(seed);
    let (threads, mut value) = (rng.usize(2..4), 0);
    let mut op = |rng: &mut Rng| {
        let (at, order) = (rng.usize(..2), [Relaxed, Relaxed, SeqCst][rng.usize(..3)]);
        value += 1;
        let family: &[Op] = match seed % 5 {
            _ if rng.u8(..5) < 3 => &[Op::Load(at, order), Op::Store(at, value, order)],
            0 => &[Op::Locked(at), Op::Locked(at), Op::TryLock],
            1 => &[Op::Read, Op::TryWrite],
            2 => &[Op::Release, Op::Release, Op::Acquire],
            3 => &[Op::Count, Op::GiveUp],
            _ => &[Op::Spin(at), Op::Store(at, value, Relaxed)],
        };
        family[rng.usize(..family.len())]
    };
    (0..threads).map(|_| (0..rng.usize(1..7 - threads)).map(|_| op(rng)).collect()).collect()
}

type Outcomes = std::sync::Arc<std::sync::Mutex<BTreeSet<Vec<Vec<u32>>>>>;

fn model(program: Vec<Vec<Op>>, outcomes: Outcomes) -> impl Fn() + Clone + Send + Sync {
    move || {
        let (cells, mutex, table) = Default::default();
        let world = &World { cells, mutex, table, semaphore: Semaphore::new("permits", 0) };
        let counted = program
            .iter()
            .flatten()
            .any(|op| matches!(op, Op::Count | Op::GiveUp))
            .then(Arc::default);
        let mut seen = thread::scope(|scope| {
            let others = Vec::from_iter(program[1..].iter().map(|ops| {
                let counted = counted.clone();
                scope.spawn(move || world.run(ops, counted))
            }));
            let own = world.run(&program[0], counted);
            Vec::from_iter([own].into_iter().chain(others.into_iter().map(|it| it.join().unwrap())))
        });
        seen.push(world.cells.iter().map(|cell| cell.load(Relaxed)).collect());
        outcomes.lock().unwrap().insert(seen);
    }
}

#[test]
fn no_reduction_loses_an_outcome() {
    let asked =
        std::env::var("LATCHLESS_PROGRAMS").ok().and_then(|it| it.split(',').next()?.parse().ok());
    let mut varied = 0;
    for seed in 0..asked.unwrap_or(40) {
        let (program, outcomes) = (program(seed), Outcomes::default());
        let model = model(program.clone(), outcomes.clone());
        let take = || std::mem::take(&mut *outcomes.lock().unwrap());
        let scenario = Scenario::from_fn(model.clone())
            .weak_memory()
            .without_delays()
            .step_limit(200)
            .schedule_limit(1_000);
        let reached = |search| {
            Some(scenario.check(search))
                .map(|result| (result, take()))
                .and_then(|(result, all)| result.ok().map(|_| all))
        };
        let Some(all) = reached(Search::complete()) else { continue };
        for bound in 0..3 {
            let Some(within) = reached(Search::exhaustive(bound)) else { break };
            assert_eq!(within.difference(&all).next(), None, "{seed} {program:?}");
            let mut builder = loom::model::Builder::new();
            builder.preemption_bound = Some(bound);
            builder.check(model.clone());
            assert_eq!(within.difference(&take()).next(), None, "{seed} {bound} {program:?}");
        }
        varied += usize::from(all.len() > 2);
    }
    assert!(varied >= 10, "{varied}");
}
