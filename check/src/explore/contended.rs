//! A loom model's bounded search. It has the outcomes of `bounded`, from far fewer schedules. It is a form of bounded
//! partial-order reduction (Coons, Musuvathi and McKinley, 2013).
//!
//! A *run* is what a thread does between two switches. Each rule skips only schedules for which an equivalent one, with
//! no more preemptions, is tried:
//!
//! - **A step is preempted only once it has raced** with a later one. Otherwise the preemption could as well follow it.
//!   Any use of a lock or the like counts as racing if another thread later waits on it, since blocking is a free switch.
//! - **At a switch, the next thread is tried only if the last one's run has raced.** Otherwise that run could go first.
//! - **A preempted thread sleeps** until an event conflicts with its step, or a thread blocks on it.
//!
//! A schedule can cost a preemption more here only at a timeout or a spin, where the free switch goes to the next thread in turn.
//!
//! Plain code is delayed as in a complete search, by running one schedule of each kind again with each thread `late`.

use super::order::Order;
use super::sleeper::Sleeper;
use super::{Explorer, Stop, UNREPEATABLE, late};
use crate::engine::{Chooser, Offer, Options, Plan};
use crate::map::Map;
use crate::record::{Event, Object, Touch};
use crate::schedule::{Anomaly, Move};
use smallvec::{SmallVec, smallvec};
use std::collections::HashSet;

/// One preemption lets a spinner go on for so many steps, to see it give up.
const BURST: usize = 100;

pub(super) fn search(explorer: &mut Explorer, preemptions: usize) -> Result<(), Stop> {
    let (mut path, mut delayed) = (Vec::new(), HashSet::new());
    let delays = preemptions > 0 && explorer.runner.program.rules.delays_plain_code;
    let plan = Plan { keeps_events: true, ..Plan::default() };
    for counted in 1.. {
        let (record, walk) =
            explorer.run_as(Walk { path, left: preemptions, ..Walk::default() }, plan.clone())?;
        if walk.depth < walk.path.len() {
            return Err(Stop::misuse(UNREPEATABLE));
        }
        path = walk.path;
        let order = Order::of(&record.events);
        learn(&mut path, &record.events, &order);
        let may_delay = delays && !walk.is_repeat && !walk.has_frozen && record.threads.len() > 1;
        if may_delay && delayed.insert(order.fingerprint(&record.anomalies)) {
            for thread in 0..record.threads.len() {
                explorer.run(late::Late::new(&order, &record.anomalies, thread))?;
            }
        }
        while path.pop_if(|node| !node.advance()).is_some() {}
        if path.is_empty() {
            break;
        }
        explorer.check_limit(counted, "allow fewer preemptions")?;
    }
    Ok(())
}

/// Tells each node what has come of its present move.
fn learn(path: &mut [Node], events: &[Event], order: &Order) {
    let mut has_raced = vec![false; events.len()];
    // A thread's end is a free switch, so nothing is gained by getting ahead of it to join it.
    let races = order.races.iter().filter(|&&(_, second)| !events[second].is_join());
    races.for_each(|&(first, _)| has_raced[first] = true);
    let mut awaited: Map<Object, SmallVec<[usize; 2]>> = Map::default();
    for (event, has_raced) in events.iter().zip(&mut has_raced).rev() {
        let waiters = |touch: &Touch| awaited.get(&touch.object).into_iter().flatten();
        *has_raced |= event.touches.iter().flat_map(waiters).any(|&other| other != event.thread);
        if let Some(object) = event.object.filter(|_| event.needs.is_some() && !event.is_join()) {
            let waiters = awaited.entry(object).or_default();
            waiters.extend((!waiters.contains(&event.thread)).then_some(event.thread));
        }
    }
    for node in path {
        let Some((first, event)) = node.event.and_then(|first| Some((first, events.get(first)?)))
        else {
            continue;
        };
        if node.tried == 0 && node.goes_on {
            node.has_raced |= has_raced[first];
            Sleeper::add(&mut node.preempted, event);
        } else {
            let len =
                events[first..].iter().take_while(|other| other.thread == event.thread).count();
            node.has_raced |= has_raced[first..first + len].contains(&true);
        }
    }
}

/// One decision.
#[derive(Default)]
struct Node {
    /// The moves within the bound, with their costs.
    moves: SmallVec<[(Move, usize); 3]>,
    tried: usize,
    /// The event that it starts. `None` if every move is to be tried.
    event: Option<usize>,
    /// Whether the first move continues a run, so that the others preempt it.
    goes_on: bool,
    has_raced: bool,
    /// The first move's event, if that is so.
    preempted: Vec<Sleeper>,
}

impl Node {
    /// Moves to the next move that is worth trying, and says whether there is one.
    fn advance(&mut self) -> bool {
        let is_wanted = self.event.is_none() || std::mem::take(&mut self.has_raced);
        self.tried += 1;
        is_wanted && self.tried < self.moves.len()
    }
}

#[derive(Default)]
struct Walk {
    path: Vec<Node>,
    depth: usize,
    /// Preemptions.
    left: usize,
    /// Steps that a spinner may yet take for the preemption that it has paid.
    burst: usize,
    asleep: Vec<Sleeper>,
    /// Only sleepers were left, so the schedule is finished with no more nodes.
    is_repeat: bool,
    has_frozen: bool,
}

impl Walk {
    fn pick(&mut self, new: Node) -> Result<Move, String> {
        match self.path.get(self.depth) {
            Some(node) if node.moves != new.moves => return Err(UNREPEATABLE.into()),
            Some(_) => {}
            None => self.path.push(new),
        }
        let Node { moves, tried, preempted, .. } = &self.path[self.depth];
        if *tried > 0 {
            self.asleep.extend_from_slice(preempted);
        }
        self.depth += 1;
        self.left -= moves[*tried].1;
        Ok(moves[*tried].0)
    }

    /// Picks `usual` or else one of `others`, which cost nothing.
    fn pick_any(
        &mut self,
        usual: usize,
        others: impl Iterator<Item = Move>,
    ) -> Result<Move, String> {
        let moves = [Move::Run(usual)].into_iter().chain(others).map(|it| (it, 0)).collect();
        self.pick(Node { moves, ..Node::default() })
    }
}

impl Chooser for Walk {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        if self.is_repeat {
            return Ok(Move::Run(options.default));
        }
        if let Some(event) = options.events.last() {
            let blocked = options.threads[event.thread].intent.filter(|_| options.is_open);
            let awaited = blocked.and_then(|intent| intent.object);
            self.asleep
                .retain(|it| it.sleeps_through(event, options) && !it.may_touch(awaited, options));
        }
        let spins = |last: &usize| !options.is_open && options.threads[*last].is_spinning;
        let spinner = options.last.filter(spins).map(Move::Run);
        if let Some(go_on) = spinner.filter(|_| self.burst > 0) {
            self.burst -= 1;
            return Ok(go_on);
        }
        if let Some(thread) = options.freezable
            && let freeze @ Move::Freeze(_) =
                self.pick_any(thread, [Move::Freeze(thread)].into_iter())?
        {
            // A sleeper's step was tried with this thread still running.
            self.asleep.clear();
            self.has_frozen = true;
            return Ok(freeze);
        }

        let cost = usize::from(!options.is_open);
        let mut moves: SmallVec<_> = smallvec![(Move::Run(options.default), 0)];
        if cost <= self.left {
            let others = options.runnable.iter().filter(|&&thread| thread != options.default);
            moves.extend(others.map(|&thread| (Move::Run(thread), cost)));
        }
        moves
            .retain(|(run, _)| self.asleep.iter().all(|sleeper| Move::Run(sleeper.thread) != *run));
        let goes_on = options.last == Some(options.default);
        let event = Some(options.events.len()).filter(|_| goes_on || options.is_open);
        let choice = match *moves {
            [] => {
                self.is_repeat = true;
                Move::Run(options.default)
            }
            [(only, 0)] => only,
            _ => self.pick(Node {
                moves,
                event,
                goes_on: goes_on && !options.is_open,
                ..Node::default()
            })?,
        };
        self.burst =
            if Some(choice) == spinner && choice != Move::Run(options.default) { BURST } else { 0 };
        Ok(choice)
    }

    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        if self.is_repeat {
            return Ok(None);
        }
        let choice =
            self.pick_any(offer.thread, offer.allowed.iter().map(|&it| Move::Anomaly(it)))?;
        Ok(if let Move::Anomaly(chosen) = choice { Some(chosen) } else { None })
    }
}
