//! Every schedule within a bound on preemptions, by a depth-first walk over their tree.
//!
//! It can prune. If no later step of another thread conflicts with a step, preempting just before it
//! gives the same results as preempting just after. So a preemption is tried only once some run below
//! that decision has shown such a conflict.

use super::{Explorer, Stop, UNREPEATABLE};
use crate::engine::{Chooser, Offer, Options, Plan};
use crate::map::Map;
use crate::record::{Event, Object, Touch};
use crate::schedule::{Anomaly, Move};

/// A schedule with a pause has at most so many preemptions. One pause is enough to turn a race between
/// two stretches of plain code around, and without both limits a high bound would never end.
const PREEMPTIONS_WITH_A_PAUSE: usize = 3;

/// In a search that prunes, one preemption lets a spinner go on for so many steps, to see it give up.
const BURST: usize = 100;

pub(super) fn search(
    explorer: &mut Explorer,
    preemptions: usize,
    prunes: bool,
) -> Result<(), Stop> {
    let mut walk = Walk { preemptions, prunes, ..Walk::default() };
    // Those with a pause are not counted: there is only a fixed multiple of them.
    let mut counted = 0;
    loop {
        let record;
        (record, walk) = explorer.run_as(walk, Plan { keeps_events: prunes, ..Plan::default() })?;
        let is_contended = contended(&record.events);
        for node in &mut walk.path {
            node.unless_alone.take_if(|&mut event| is_contended.get(event).is_none_or(|&it| it));
        }
        counted += usize::from(!walk.has_paused);
        if walk.depth < walk.path.len() {
            return Err(Stop::misuse(UNREPEATABLE));
        }
        if !walk.advance() {
            return Ok(());
        }
        explorer.check_limit(counted, "allow fewer preemptions")?;
    }
}

/// For each event, whether another thread's conflicts with it later, or may start because of it.
fn contended(events: &[Event]) -> Vec<bool> {
    let mut later: Map<Object, Vec<(usize, Touch)>> = Map::default();
    let mut is_contended = vec![false; events.len()];
    for (event, is_contended) in events.iter().zip(&mut is_contended).rev() {
        for &touch in &event.touches {
            let users = later.entry(touch.object).or_default();
            *is_contended |= touch.object == Object::Spawns
                || users
                    .iter()
                    .any(|&(user, other)| user != event.thread && other.conflicts(touch));
            if !users.contains(&(event.thread, touch)) {
                users.push((event.thread, touch));
            }
        }
    }
    is_contended
}

/// One decision.
struct Node {
    /// The moves within the bound, with their costs, cheapest first.
    moves: Vec<(Move, usize)>,
    tried: usize,
    /// Moves that cost are left out for as long as this event has had no conflict.
    unless_alone: Option<usize>,
}

impl Node {
    fn is_done(&self) -> bool {
        self.moves
            .get(self.tried + 1)
            .is_none_or(|&(_, cost)| cost > 0 && self.unless_alone.is_some())
    }
}

#[derive(Default)]
struct Walk {
    preemptions: usize,
    prunes: bool,
    /// Steps that a spinner may yet take for the preemption that it has paid.
    burst: usize,
    path: Vec<Node>,
    depth: usize,
    spent: usize,
    has_paused: bool,
}

impl Walk {
    /// Moves to the next schedule, if there is one.
    fn advance(&mut self) -> bool {
        (self.depth, self.spent, self.burst, self.has_paused) = (0, 0, 0, false);
        while self.path.pop_if(|node| node.is_done()).is_some() {}
        self.path.last_mut().map(|node| node.tried += 1).is_some()
    }

    fn can_spend(&self, cost: usize, with_a_pause: bool) -> bool {
        let total = self.spent + cost;
        total <= self.preemptions && (!with_a_pause || total <= PREEMPTIONS_WITH_A_PAUSE)
    }

    fn pick(
        &mut self,
        moves: Vec<(Move, usize)>,
        unless_alone: Option<usize>,
    ) -> Result<Move, String> {
        match self.path.get(self.depth) {
            Some(node) if node.moves != moves => return Err(UNREPEATABLE.into()),
            Some(_) => {}
            None => self.path.push(Node { moves, tried: 0, unless_alone }),
        }
        let Node { moves, tried, .. } = &self.path[self.depth];
        self.depth += 1;
        self.spent += moves[*tried].1;
        Ok(moves[*tried].0)
    }
}

impl Chooser for Walk {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        let spins = |last: &usize| !options.is_open && options.threads[*last].is_spinning;
        let spinner = options.last.filter(spins).map(Move::Run);
        if let Some(go_on) = spinner.filter(|_| self.burst > 0) {
            self.burst -= 1;
            return Ok(go_on);
        }
        let cost = usize::from(!options.is_open);
        let mut moves = vec![(Move::Run(options.default), 0)];
        // Plain code does not get another thread any further, so a pause adds nothing to a freeze.
        if let Some(thread) = options.freezable.filter(|_| !self.has_paused) {
            moves.push((Move::Freeze(thread), 0));
        }
        if self.can_spend(cost, self.has_paused) {
            let others = options.after_pause().filter(|&thread| thread != options.default);
            moves.extend(others.map(|thread| (Move::Run(thread), cost)));
        }
        let event = Some(options.events.len()).filter(|_| options.last == Some(options.default));
        let choice = self.pick(moves, event)?;
        let has_paid = Some(choice) == spinner && choice != Move::Run(options.default);
        self.burst = if self.prunes && has_paid { BURST } else { 0 };
        Ok(choice)
    }

    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        let anomalies = offer.allowed.iter().map(|&it| Move::Anomaly(it));
        let moves = [Move::Run(offer.thread)].into_iter().chain(anomalies).map(|it| (it, 0));
        Ok(if let Move::Anomaly(chosen) = self.pick(moves.collect(), None)? {
            Some(chosen)
        } else {
            None
        })
    }

    fn may_pause(&self) -> bool {
        !self.has_paused && self.can_spend(1, true)
    }

    fn pauses(&mut self, thread: usize, events: usize) -> Result<bool, String> {
        let choice = self
            .pick(vec![(Move::Run(thread), 0), (Move::Pause(thread), 1)], events.checked_sub(1))?;
        self.has_paused = choice == Move::Pause(thread);
        Ok(self.has_paused)
    }
}
