//! Plays locking and timestamp ordering. Every decision is a `Stepper`'s, and this only puts it into words.

use super::notation::{Action, Step, Tx};
use super::replay::{Answer, Player, Replay, Value, reads, written_by};
use latchless_stm::protocol::{
    Lock, Protocol, Refusal, Scheduler, Stamps, Stepper, Timestamp, Var,
};
use std::collections::HashMap;

type Names = HashMap<Timestamp, Tx>;

/// A variable's state, in words.
pub trait Describe {
    fn describe(&self, names: &Names) -> String;

    /// Whether the write that `timestamp` has just made lies under a younger one.
    fn hides(&self, _timestamp: Timestamp) -> bool {
        false
    }
}

impl Describe for Lock {
    fn describe(&self, names: &Names) -> String {
        let name = |timestamp| format!("T{}", names[&timestamp]);
        let holders = Vec::from_iter(self.holders().map(name)).join(", ");
        let waiters = Vec::from_iter(self.waiters().map(name)).join(", ");
        let held = match (holders.is_empty(), self.is_exclusive()) {
            (true, _) => "free".into(),
            (_, true) => format!("exclusive lock of {holders}"),
            (_, false) => format!("shared lock of {holders}"),
        };
        if waiters.is_empty() { held } else { format!("{held}, wanted by {waiters}") }
    }
}

impl Describe for Stamps {
    fn describe(&self, _: &Names) -> String {
        let pending = if self.is_committed() { "" } else { " (uncommitted)" };
        format!("read {}, write {}{pending}", self.read(), self.written())
    }

    fn hides(&self, timestamp: Timestamp) -> bool {
        self.written() > timestamp
    }
}

struct Stepped<'v, S: Scheduler> {
    scheduler: &'v S,
    vars: &'v HashMap<&'v str, Var<Value, S>>,
    running: HashMap<Tx, Stepper<'v, S>>,
    names: Names,
}

pub fn play<S: Scheduler<State: Describe>>(scheduler: &S, schedule: &[Step]) -> Replay {
    let vars =
        &schedule.iter().filter_map(Step::item).map(|item| (item, scheduler.var(0))).collect();
    let mut player = Stepped { scheduler, vars, running: HashMap::new(), names: Names::new() };
    Replay::of(&mut player, schedule)
}

impl<S: Scheduler<State: Describe>> Stepped<'_, S> {
    fn ask(&mut self, Step { tx, action }: &Step) -> Result<String, Refusal> {
        let stepper = self.running.get_mut(tx).expect("it has begun");
        match action {
            Action::Read(item) => stepper.read(&self.vars[item.as_str()]).map(reads),
            Action::Write(item) => {
                let var = &self.vars[item.as_str()];
                stepper.write(var, written_by(*tx))?;
                let is_ignored = var.state().hides(stepper.timestamp());
                Ok(if is_ignored {
                    "goes on: its write is obsolete, and ignored unless the younger one is undone"
                } else {
                    "writes"
                }
                .into())
            }
            Action::Commit => {
                self.running.remove(tx).map_or(Ok(()), Stepper::commit)?;
                Ok("commits".into())
            }
            Action::Abort => {
                self.running.remove(tx);
                Ok("aborts".into())
            }
        }
    }
}

impl<S: Scheduler<State: Describe>> Player for Stepped<'_, S> {
    fn begin(&mut self, tx: Tx) -> Option<u64> {
        let stepper = self.running.entry(tx).and_modify(Stepper::restart);
        let timestamp = stepper.or_insert_with(|| Stepper::begin(self.scheduler)).timestamp();
        self.names.insert(timestamp, tx);
        Some(timestamp)
    }

    fn perform(&mut self, step: &Step) -> Answer {
        let refusal = match self.ask(step) {
            Ok(words) => return Answer::Done(words),
            Err(refusal) => refusal,
        };
        let name = |timestamp| self.names[&timestamp];
        Answer::RollsBack(match refusal {
            Refusal::Wait(rival) => return Answer::Waits(format!("waits for T{}", name(rival))),
            Refusal::Die(rival) => {
                format!("rolls back: it may not wait for the older T{}", name(rival))
            }
            Refusal::ReadByYounger(rival) => {
                format!("rolls back: the younger T{} has read it", name(rival))
            }
            Refusal::WrittenByYounger(rival) => {
                format!("rolls back: the younger T{} has written it", name(rival))
            }
        })
    }

    fn state(&self, item: &str) -> Option<String> {
        Some(self.vars[item].state().describe(&self.names))
    }
}
