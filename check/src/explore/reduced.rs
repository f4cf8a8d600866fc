//! `Search::complete`: dynamic partial-order reduction, as in "Optimal Dynamic Partial Order
//! Reduction" (Abdulla, Aronis, Jonsson and Sagonas, 2014), with source sets and no wakeup trees.
//!
//! Two schedules are equivalent if they differ only in the order of events that do not conflict. After
//! each run, every race in it names a node of the path and a thread to try there, which leads to the
//! race going the other way:
//!
//! ```text
//!   ran:     a: write x    b: write y    b: read x        a's write races with b's read,
//!   to try:  b: write y    b: read x     a: write x       so b is tried at the first node
//! ```
//!
//! There `a` is put to sleep, since all that starts with it has been tried. It wakes when an event
//! conflicts with its write. If only sleepers are left, the run is a repeat: it is finished, since its
//! threads cannot be unwound, but adds no nodes.
//!
//! An event that may show anomalies is tried with each before its thread counts as tried.

use super::order::Order;
use super::sleeper::Sleeper;
use super::{Explorer, Stop, UNREPEATABLE, histories, late};
use crate::FailureKind;
use crate::engine::{Chooser, Offer, Options, Plan, Threads};
use crate::record::{Loop, Record};
use crate::schedule::{Anomaly, Move};

/// Why the search starts again.
enum Interruption {
    Stop(Stop),
    /// A loop has turned out to be a wait, which changes the tree.
    NewLoop,
}

impl From<Stop> for Interruption {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

pub(super) fn search(explorer: &mut Explorer) -> Result<(), Stop> {
    let mut search = Reduced { explorer, wait_loops: Vec::new(), counted: 0 };
    loop {
        match search.all_passes() {
            Ok(()) => return Ok(()),
            Err(Interruption::Stop(stop)) => return Err(stop),
            Err(Interruption::NewLoop) => {}
        }
    }
}

struct Reduced<'a> {
    explorer: &'a mut Explorer,
    wait_loops: Vec<Loop>,
    /// Schedules so far, without those that only delay plain code.
    counted: usize,
}

/// What the runs of a pass have shown.
#[derive(Default)]
struct Summary {
    /// For each thread, the most events in one run.
    events: Vec<usize>,
    may_freeze: bool,
    /// Whether any step but a join could have blocked.
    may_block: bool,
}

impl Reduced<'_> {
    fn all_passes(&mut self) -> Result<(), Interruption> {
        let summary = self.pass(None)?;
        // Where no thread can block or wait in any schedule, freezing one cannot stop the others.
        if summary.may_freeze && (summary.may_block || !self.wait_loops.is_empty()) {
            for after in 1..summary.events.iter().copied().max().unwrap_or(0) {
                for thread in (0..summary.events.len()).filter(|&it| after < summary.events[it]) {
                    self.pass(Some((thread, after)))?;
                }
            }
        }
        Ok(())
    }

    /// Tries every class of schedules, perhaps with a thread frozen after so many events.
    fn pass(&mut self, freeze: Option<(usize, usize)>) -> Result<Summary, Interruption> {
        let (mut summary, mut path) = (Summary::default(), Vec::<Node>::new());
        loop {
            let known = path.len().saturating_sub(1);
            let (mut record, walk) =
                self.run(Walk { path, freeze, is_repeat: false, offers: 0 })?;
            path = walk.path;
            if record.events.len() < path.len() {
                return Err(Stop::misuse(UNREPEATABLE).into());
            }
            let order = Order::of(&record.events);
            for &race in order.races.iter().filter(|(_, second)| *second >= known) {
                // Beyond the path, a step that was blocked on it may have its first chance to race.
                let matters = race.1 < path.len() || record.events[race.1].needs.is_some();
                if let Some(node) = path.get_mut(race.0).filter(|_| matters) {
                    node.try_one_of(&order.reversers(&record.events, race));
                }
            }
            for (node, event) in path.iter_mut().zip(&record.events).skip(known) {
                Sleeper::add(&mut node.tried, event);
            }
            summary.add(&record, &order);
            if freeze.is_none() && !walk.is_repeat {
                self.vary(&mut record, &order)?;
            }

            while path.pop_if(|node| !node.advance()).is_some() {}
            if path.is_empty() {
                return Ok(summary);
            }
            self.counted += 1;
            self.explorer.check_limit(self.counted, "try `Search::exhaustive`")?;
        }
    }

    /// Runs the equivalent schedules whose differences the harness cannot see in events.
    fn vary(&mut self, record: &mut Record, order: &Order) -> Result<(), Interruption> {
        if let Some(model) = self.explorer.runner.program.model.clone()
            && !record.has_stale_access()
            && let Some(mut replay) = histories::find_failure(&mut record.history, order, &*model)?
        {
            replay.anomalies.clone_from(&record.anomalies);
            self.run(replay)?;
        }
        let delays =
            self.explorer.runner.program.rules.delays_plain_code && record.threads.len() > 1;
        for thread in (0..record.threads.len()).filter(|_| delays) {
            self.run(late::Late::new(order, &record.anomalies, thread))?;
        }
        Ok(())
    }

    fn run<C: Chooser>(&mut self, chooser: C) -> Result<(Record, C), Interruption> {
        let plan = Plan {
            keeps_events: true,
            wait_loops: Some(self.wait_loops.clone()),
            ..Plan::default()
        };
        let mut result = self.explorer.run_as(chooser, plan);
        // Also after a failure, which will be found again without the steps that it took to learn this.
        let learnt = match &mut result {
            Ok((record, _)) => &mut record.wait_loops,
            Err(Stop::Failed(record)) => &mut record.wait_loops,
            Err(Stop::Refused(..)) => &mut Vec::new(),
        };
        if learnt.len() > self.wait_loops.len() {
            self.wait_loops = std::mem::take(learnt);
            return Err(Interruption::NewLoop);
        }
        if let Err(Stop::Failed(record)) = &result
            && let Some((kind @ FailureKind::SearchLimit, why)) = &record.problem
        {
            return Err(Stop::Refused(*kind, why.clone()).into());
        }
        Ok(result?)
    }
}

impl Summary {
    fn add(&mut self, record: &Record, order: &Order) {
        self.may_freeze |= record.may_freeze;
        self.may_block |=
            record.events.iter().any(|event| event.needs.is_some() && !event.is_join());
        self.events.resize(self.events.len().max(record.threads.len()), 0);
        for (thread, clock) in &order.events {
            self.events[*thread] = self.events[*thread].max(clock.get(*thread) as usize);
        }
    }
}

/// The state before one event of the present run.
struct Node {
    runnable: Threads,
    /// The thread that is being tried.
    thread: usize,
    /// Those that were asleep here, and those that have been tried.
    tried: Vec<Sleeper>,
    untried: Vec<usize>,
    /// For each offer in the event: what it allowed, and how many of those have been tried after none at all.
    offers: Vec<(Vec<Anomaly>, usize)>,
}

impl Node {
    /// Moves to the next course of this event, or else to the next thread. Says whether there was one.
    fn advance(&mut self) -> bool {
        while self.offers.pop_if(|(allowed, tried)| *tried == allowed.len()).is_some() {}
        match self.offers.last_mut() {
            Some((_, tried)) => *tried += 1,
            None if self.untried.is_empty() => return false,
            None => self.thread = self.untried.remove(0),
        }
        true
    }

    fn has(&self, thread: usize) -> bool {
        thread == self.thread
            || self.untried.contains(&thread)
            || self.tried.iter().any(|sleeper| sleeper.thread == thread)
    }

    fn try_one_of(&mut self, threads: &[usize]) {
        let mut runnable = threads.iter().copied().filter(|it| self.runnable.contains(it));
        if !runnable.clone().any(|thread| self.has(thread)) {
            self.untried.extend(runnable.next());
        }
    }
}

/// Follows the path, and extends it with threads that are awake.
struct Walk {
    path: Vec<Node>,
    freeze: Option<(usize, usize)>,
    is_repeat: bool,
    /// The offers that the present event has had.
    offers: usize,
}

impl Chooser for Walk {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        self.offers = 0;
        if let Some((thread, after)) = self.freeze
            && options.freezable == Some(thread)
            && options.events.iter().filter(|event| event.thread == thread).count() == after
        {
            return Ok(Move::Freeze(thread));
        }
        if let Some(node) = self.path.get(options.events.len()) {
            let is_same = node.runnable == options.runnable;
            return if is_same { Ok(Move::Run(node.thread)) } else { Err(UNREPEATABLE.into()) };
        }
        // A thread that may be in a wait goes on alone, until it is clear whether it is.
        let suspect = options.last.filter(|&last| options.threads[last].is_suspect());
        let preferred =
            suspect.filter(|it| options.runnable.contains(it)).unwrap_or(options.default);
        if self.is_repeat {
            return Ok(Move::Run(preferred));
        }
        let mut tried = Vec::new();
        if let (Some(node), Some(event)) = (self.path.last(), options.events.last()) {
            tried.extend(node.tried.iter().filter(|it| it.sleeps_through(event, options)).cloned());
        }
        let is_awake = |thread: &usize| tried.iter().all(|sleeper| sleeper.thread != *thread);
        let Some(thread) = [preferred].iter().chain(&options.runnable).copied().find(is_awake)
        else {
            self.is_repeat = true;
            return Ok(Move::Run(preferred));
        };
        self.path.push(Node {
            runnable: options.runnable.clone(),
            thread,
            tried,
            untried: Vec::new(),
            offers: Vec::new(),
        });
        Ok(Move::Run(thread))
    }

    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        let Some(node) = self.path.get_mut(offer.events - 1) else { return Ok(None) };
        if self.offers == node.offers.len() {
            node.offers.push((offer.allowed.to_vec(), 0));
        }
        let (allowed, tried) = &node.offers[self.offers];
        self.offers += 1;
        if **allowed != *offer.allowed {
            return Err(UNREPEATABLE.into());
        }
        Ok(tried.checked_sub(1).map(|index| allowed[index]))
    }
}
