//! Every schedule within a bound on preemptions, by a depth-first walk over their tree.

use super::{Explorer, Stop, UNREPEATABLE};
use crate::engine::{Chooser, Offer, Options};
use crate::schedule::{Anomaly, Move};

/// A schedule with a pause has at most so many preemptions. One pause is enough to turn a race between
/// two stretches of plain code around, and without both limits a high bound would never end.
const PREEMPTIONS_WITH_A_PAUSE: usize = 3;

pub(super) fn search(explorer: &mut Explorer, preemptions: usize) -> Result<(), Stop> {
    let mut walk = Walk { preemptions, ..Walk::default() };
    // Those with a pause are not counted: there is only a fixed multiple of them.
    let mut counted = 0;
    loop {
        walk = explorer.run(walk)?;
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

/// One decision.
struct Node {
    /// The moves within the bound, with their costs, cheapest first.
    moves: Vec<(Move, usize)>,
    tried: usize,
}

#[derive(Default)]
struct Walk {
    preemptions: usize,
    path: Vec<Node>,
    depth: usize,
    spent: usize,
    has_paused: bool,
}

impl Walk {
    /// Moves to the next schedule, if there is one.
    fn advance(&mut self) -> bool {
        (self.depth, self.spent, self.has_paused) = (0, 0, false);
        while self.path.pop_if(|node| node.tried + 1 == node.moves.len()).is_some() {}
        self.path.last_mut().map(|node| node.tried += 1).is_some()
    }

    fn can_spend(&self, cost: usize, with_a_pause: bool) -> bool {
        let total = self.spent + cost;
        total <= self.preemptions && (!with_a_pause || total <= PREEMPTIONS_WITH_A_PAUSE)
    }

    fn pick(&mut self, moves: Vec<(Move, usize)>) -> Result<Move, String> {
        match self.path.get(self.depth) {
            Some(node) if node.moves != moves => return Err(UNREPEATABLE.into()),
            Some(_) => {}
            None => self.path.push(Node { moves, tried: 0 }),
        }
        let Node { moves, tried } = &self.path[self.depth];
        self.depth += 1;
        self.spent += moves[*tried].1;
        Ok(moves[*tried].0)
    }
}

impl Chooser for Walk {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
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
        self.pick(moves)
    }

    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        let anomalies = offer.allowed.iter().map(|&it| Move::Anomaly(it));
        let moves = [Move::Run(offer.thread)].into_iter().chain(anomalies).map(|it| (it, 0));
        Ok(if let Move::Anomaly(chosen) = self.pick(moves.collect())? {
            Some(chosen)
        } else {
            None
        })
    }

    fn may_pause(&self) -> bool {
        !self.has_paused && self.can_spend(1, true)
    }

    fn pauses(&mut self, thread: usize) -> Result<bool, String> {
        let choice = self.pick(vec![(Move::Run(thread), 0), (Move::Pause(thread), 1)])?;
        self.has_paused = choice == Move::Pause(thread);
        Ok(self.has_paused)
    }
}
