//! Scenarios that are generated from a list of operations, after Lincheck (Koval and others, 2023).

use crate::engine::{Program, call_at};
use crate::explore::{Dice, Explorer, Stop};
use crate::search::Strategy;
use crate::{Failure, FailureKind, Report, Scenario, Search};
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::mem::discriminant;
use std::sync::Arc;

/// Makes scenarios from a structure's operations, checks that each is linearizable, and shrinks one that
/// fails to the fewest threads and calls.
///
/// Each has some calls in its set-up, some on each thread, and some at its end. Small ones come first.
///
/// ```
/// use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
/// use latchless_check::{Generator, Search};
///
/// #[derive(Clone, Debug)]
/// enum Op { Add(u32), Get }
///
/// let run = |count: &AtomicU32, op: &Op| match *op {
///     Op::Add(n) => (count.store(count.load(SeqCst) + n, SeqCst), None).1,
///     Op::Get => Some(count.load(SeqCst)),
/// };
/// let apply = |count: &mut u32, op: &Op| match *op {
///     Op::Add(n) => (*count += n, None).1,
///     Op::Get => Some(*count),
/// };
/// let generator = Generator::new(AtomicU32::default, [Op::Add(1), Op::Get], run, 0, apply);
/// let failure = generator.check(Search::complete()).unwrap_err();
/// assert!(failure.message().contains("thread0: Add(1)\n  thread1: Add(1)"));
/// assert!(generator.check(Search::replay(failure.replay())).is_err());
/// ```
#[must_use]
pub struct Generator<S, Op> {
    /// A scenario with no threads.
    base: Scenario<S>,
    ops: Arc<[Op]>,
    run: Run<S, Op>,
    /// Sets of operations, by their places in `ops`, of which each belongs to one thread.
    exclusive: Vec<Vec<usize>>,
    threads: usize,
    calls: usize,
    scenarios: usize,
    seed: u64,
}

type Run<S, Op> = Arc<dyn Fn(&S, &Op) + Send + Sync>;

/// The calls of one scenario, by their places in the list of operations.
#[derive(Clone)]
struct Calls {
    before: Vec<usize>,
    threads: Vec<Vec<usize>>,
    after: Vec<usize>,
}

impl<S: Send + Sync + 'static, Op: Clone + Debug + Send + Sync + 'static> Generator<S, Op> {
    /// `setup` makes the structure, and `run` makes one of `ops` on it. `model` and `apply` are their
    /// sequential twins, as in [`Scenario::linearizable`]. An operation must not wait for another.
    ///
    /// # Panics
    /// If there are no operations.
    #[track_caller]
    pub fn new<M, Ret>(
        setup: impl Fn() -> S + Send + Sync + 'static,
        ops: impl IntoIterator<Item = Op>,
        run: impl Fn(&S, &Op) -> Ret + Send + Sync + 'static,
        model: M,
        apply: impl Fn(&mut M, &Op) -> Ret + Send + Sync + 'static,
    ) -> Self
    where
        M: Clone + Eq + Hash + Send + Sync + 'static,
        Ret: Clone + Debug + PartialEq + Send + 'static,
    {
        let (ops, place) = (Arc::<[Op]>::from_iter(ops), std::panic::Location::caller());
        assert!(!ops.is_empty(), "there must be at least one operation");
        Self {
            base: Scenario::new(setup).linearizable(model, apply),
            ops,
            run: Arc::new(move |state, op| _ = call_at(place, op.clone(), || run(state, op))),
            exclusive: Vec::new(),
            threads: 2,
            calls: 3,
            scenarios: 100,
            seed: 0,
        }
    }

    /// Sets the most threads in a scenario. The default is 2. For more, `Search::complete` is often too long.
    ///
    /// # Panics
    /// If it is zero.
    #[track_caller]
    pub fn threads(self, threads: usize) -> Self {
        assert!(threads > 0, "`threads` must be at least 1");
        Self { threads, ..self }
    }

    /// Sets the most calls on one thread. The default is 3. The set-up and the end have up to twice as many.
    ///
    /// # Panics
    /// If it is zero.
    #[track_caller]
    pub fn calls(self, calls: usize) -> Self {
        assert!(calls > 0, "`calls` must be at least 1");
        Self { calls, ..self }
    }

    /// Sets how many scenarios are made, and the seed that decides them. The defaults are 100 and 0.
    ///
    /// # Panics
    /// If `scenarios` is zero, which would pass without checking anything.
    #[track_caller]
    pub fn scenarios(self, scenarios: usize, seed: u64) -> Self {
        assert!(scenarios > 0, "`scenarios` must be at least 1");
        Self { scenarios, seed, ..self }
    }

    /// Keeps the operations that `is_member` picks to one thread, as for a queue with a single
    /// consumer. The next such set gets the next thread.
    pub fn on_one_thread(mut self, is_member: impl Fn(&Op) -> bool) -> Self {
        self.exclusive.push((0..self.ops.len()).filter(|&op| is_member(&self.ops[op])).collect());
        self
    }

    /// Checks [lock-freedom](Scenario::lock_free) too.
    pub fn lock_free(self) -> Self {
        self.configure(Scenario::lock_free)
    }

    /// Lets loads be stale, as [`Scenario::weak_memory`] does.
    pub fn weak_memory(self) -> Self {
        self.configure(Scenario::weak_memory)
    }

    /// Lets weak CASes fail and waits end for no reason, as [`Scenario::spurious_failures`] does.
    pub fn spurious_failures(self) -> Self {
        self.configure(Scenario::spurious_failures)
    }

    /// Adds to every scenario: an invariant, a bound on steps, a limit or the like.
    pub fn configure(self, change: impl FnOnce(Scenario<S>) -> Scenario<S>) -> Self {
        Self { base: change(self.base), ..self }
    }

    /// Runs `search` on each scenario, and stops at the first that fails. The failure's message starts
    /// with the calls, and its replay string holds them too, for this method. The report adds up all.
    pub fn check(&self, search: impl Into<Search>) -> Result<Report, Failure> {
        let strategy = search.into().0;
        if let Strategy::Replay(text) = &strategy {
            let parsed =
                text.split_once(':').and_then(|(calls, rest)| Some((self.parse(calls)?, rest)));
            let Some((calls, schedule)) = parsed else {
                let why = format!("{text:?} is not a replay string of this generator");
                return Err(Failure::general(FailureKind::Misuse, why));
            };
            let result =
                crate::explore::check(self.program(&calls), Strategy::Replay(schedule.into()));
            return result.map_err(|failure| self.introduce(&calls, failure));
        }
        let (mut dice, mut total) = (Dice(self.seed), Report::empty());
        for round in 0..self.scenarios {
            let calls = self.generate(&mut dice, round);
            match self.search(&calls, &strategy) {
                Ok(report) => total.add(report),
                Err(stop) => return Err(self.shrink(calls, stop, &strategy)),
            }
        }
        Ok(total)
    }

    /// Sizes grow to their limits over the first quarter of the rounds.
    fn generate(&self, dice: &mut Dice, round: usize) -> Calls {
        let grown = |limit: usize, least: usize| {
            limit
                .saturating_mul(4 * (round + 1))
                .div_ceil(self.scenarios)
                .clamp(least.min(limit), limit)
        };
        let (threads, calls) =
            (grown(self.threads, self.exclusive.len().max(2)), grown(self.calls, 1));
        // Calls with no rival cost little. The first give the threads something to work on, and the last
        // bring damage to light.
        let count = dice.below(2 * calls + 1);
        let (before, after) =
            (self.pick(dice, count, |_| true), self.pick(dice, 2 * calls, |_| true));
        let thread = |thread: usize| {
            let sets = self.exclusive.iter().enumerate();
            let foreign = sets.filter(|(set, _)| set % threads != thread);
            // Many bugs need only one slow call beside several others, and that is far less to search.
            let count = if thread == round % threads {
                calls
            } else {
                1 + dice.below(calls).min(dice.below(calls))
            };
            self.pick(dice, count, |op| foreign.clone().all(|(_, set)| !set.contains(&op)))
        };
        let threads = (0..threads).map(thread).filter(|calls| !calls.is_empty()).collect();
        Calls { before, threads, after }
    }

    /// Each variant of an enum is as likely as another, however many of its values are in the list.
    fn pick(
        &self,
        dice: &mut Dice,
        count: usize,
        is_allowed: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let mut variants: Vec<Vec<usize>> = Vec::new();
        for op in (0..self.ops.len()).filter(|&op| is_allowed(op)) {
            let is_alike = |ops: &&mut Vec<usize>| {
                discriminant(&self.ops[ops[0]]) == discriminant(&self.ops[op])
            };
            match variants.iter_mut().find(is_alike) {
                Some(ops) => ops.push(op),
                None => variants.push(vec![op]),
            }
        }
        let one = |_| {
            let ops = &variants[dice.below(variants.len())];
            ops[dice.below(ops.len())]
        };
        (0..count).filter(|_| !variants.is_empty()).map(one).collect()
    }

    fn program(&self, calls: &Calls) -> Program {
        let runner = |calls: &[usize]| {
            let (calls, ops, run) = (calls.to_vec(), self.ops.clone(), self.run.clone());
            move |state: &S| calls.iter().for_each(|&op| run(state, &ops[op]))
        };
        let mut scenario = self.base.clone();
        let (setup, before) = (scenario.setup.clone(), runner(&calls.before));
        scenario.setup = Arc::new(move || {
            let state = setup();
            before(&state);
            state
        });
        scenario.finally.insert(0, Arc::new(runner(&calls.after)));
        for (index, calls) in calls.threads.iter().enumerate() {
            scenario = scenario.thread(&format!("thread{index}"), runner(calls));
        }
        scenario.program()
    }

    fn search(&self, calls: &Calls, strategy: &Strategy) -> Result<Report, Stop> {
        let mut explorer = Explorer::new(self.program(calls));
        explorer.search(strategy).map(|()| explorer.report)
    }

    fn shrink(&self, mut calls: Calls, mut stop: Stop, strategy: &Strategy) -> Failure {
        let kind = stop.kind();
        let is_a_fault = !matches!(kind, FailureKind::Misuse | FailureKind::SearchLimit);
        let fails = |simpler: Calls| {
            let stop = self.search(&simpler, strategy).err().filter(|stop| stop.kind() == kind)?;
            Some((simpler, stop))
        };
        while is_a_fault && let Some(found) = calls.simpler().into_iter().find_map(fails) {
            (calls, stop) = found;
        }
        self.introduce(&calls, Explorer::new(self.program(&calls)).explain(stop, strategy))
    }

    /// Puts the calls in front of the failure's message and of its replay string.
    fn introduce(&self, calls: &Calls, mut failure: Failure) -> Failure {
        let mut heading = String::from("with these calls:");
        let threads =
            calls.threads.iter().enumerate().map(|(at, calls)| (format!("thread{at}"), calls));
        let parts = [("first".into(), &calls.before)].into_iter().chain(threads);
        for (name, calls) in parts.chain([("last".into(), &calls.after)]) {
            let ops = Vec::from_iter(calls.iter().map(|&op| format!("{:?}", self.ops[op])));
            if !ops.is_empty() {
                heading += &format!("\n  {name}: {}", ops.join(", "));
            }
        }
        let details = &mut *failure.0;
        details.message = format!("{heading}\n{}", details.message);
        if !details.replay.is_empty() {
            details.replay = format!("{calls}:{}", details.replay);
            details.trace.set_message(&details.message);
        }
        failure
    }

    fn parse(&self, text: &str) -> Option<Calls> {
        let part = |part: &str| -> Option<Vec<usize>> {
            let ops = part.split_terminator('.');
            ops.map(|op| op.parse().ok().filter(|&op| op < self.ops.len())).collect()
        };
        let parts: Vec<_> = text.trim().split('/').map(part).collect::<Option<_>>()?;
        let [before, threads @ .., after] = &*parts else { return None };
        Some(Calls { before: before.clone(), threads: threads.to_vec(), after: after.clone() })
    }
}

impl Calls {
    /// Without a thread; without a call; with a thread's first call made beforehand, or its last
    /// afterwards; and without two calls, such as a push and its pop.
    fn simpler(&self) -> Vec<Self> {
        let mut simpler = Vec::new();
        let mut add = |change: &dyn Fn(&mut Self)| {
            let mut calls = self.clone();
            change(&mut calls);
            calls.threads.retain(|thread| !thread.is_empty());
            simpler.extend((!calls.threads.is_empty()).then_some(calls));
        };
        let threads = 0..self.threads.len();
        let count = self.before.len() + self.threads.concat().len() + self.after.len();
        for thread in threads.clone() {
            add(&|calls| calls.threads[thread].clear());
        }
        for call in (0..count).rev() {
            add(&|calls| calls.remove(call));
        }
        for thread in threads {
            add(&|calls| calls.before.push(calls.threads[thread].remove(0)));
            add(&|calls| _ = calls.after.splice(..0, calls.threads[thread].pop()));
        }
        for (first, second) in (0..count).flat_map(|second| (0..second).map(move |it| (it, second)))
        {
            add(&|calls| [second, first].into_iter().for_each(|call| calls.remove(call)));
        }
        simpler
    }

    /// Removes a call, by its place among all.
    fn remove(&mut self, mut call: usize) {
        for part in [&mut self.before].into_iter().chain(&mut self.threads).chain([&mut self.after])
        {
            if call < part.len() {
                part.remove(call);
                return;
            }
            call -= part.len();
        }
    }
}

/// Such as `0.1/2/0.2/1`: the set-up's calls, each thread's, and the end's.
impl fmt::Display for Calls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part =
            |calls: &Vec<usize>| Vec::from_iter(calls.iter().map(usize::to_string)).join(".");
        let parts = [&self.before].into_iter().chain(&self.threads).chain([&self.after]);
        f.write_str(&Vec::from_iter(parts.map(part)).join("/"))
    }
}

opaque_debug!(@ Generator [S, Op] [S, Op]);
