//! Feeds a schedule to a protocol, and tells what that makes of each step.
//!
//! A transaction that waits holds its later steps back. One that rolls back runs again, alone, after the others.

use super::notation::{Step, Tx};
use std::collections::{BTreeSet, HashMap, VecDeque};

/// What an item holds: its last writer's number plus one, or zero at first.
pub type Value = u64;

pub fn written_by(tx: Tx) -> Value {
    Value::from(tx) + 1
}

pub fn reads(value: Value) -> String {
    match value.checked_sub(1) {
        Some(tx) => format!("reads T{tx}'s value"),
        None => "reads the initial value".into(),
    }
}

/// Each with words that follow the transaction's name.
pub enum Answer {
    Done(String),
    Waits(String),
    RollsBack(String),
}

/// A protocol with its variables.
pub trait Player {
    /// Starts `tx`, or starts it again, and returns its timestamp if it has one.
    fn begin(&mut self, tx: Tx) -> Option<u64>;

    fn perform(&mut self, step: &Step) -> Answer;

    /// The locks or timestamps of `item`.
    fn state(&self, item: &str) -> Option<String>;
}

#[derive(Default)]
pub struct Replay {
    /// Each step with what happened, and the states of the items concerned.
    rows: Vec<[String; 3]>,
    waits: usize,
    rolled_back: Vec<Tx>,
    /// The items that each transaction has asked for in its present attempt.
    touched: HashMap<Tx, BTreeSet<String>>,
    /// Each transaction that waits, by its steps so far.
    waiting: Vec<VecDeque<Step>>,
}

impl Replay {
    pub fn of(player: &mut dyn Player, schedule: &[Step]) -> Self {
        let mut replay = Self::default();
        for step in schedule {
            replay.arrive(player, step);
        }
        assert!(replay.waiting.is_empty(), "no protocol can deadlock");
        for tx in replay.rolled_back.clone() {
            replay.begin(player, tx, "restarts");
            for step in schedule.iter().filter(|step| step.tx == tx) {
                let answer = player.perform(step);
                assert!(matches!(answer, Answer::Done(_)), "nobody is left to get in its way");
                replay.tell(player, step, &answer);
            }
        }
        replay
    }

    fn begin(&mut self, player: &mut dyn Player, tx: Tx, verb: &str) {
        self.touched.insert(tx, BTreeSet::new());
        let timestamp = player.begin(tx).map(|timestamp| format!(" with timestamp {timestamp}"));
        self.note("", format!("T{tx} {verb}{}", timestamp.unwrap_or_default()));
    }

    fn arrive(&mut self, player: &mut dyn Player, step: &Step) {
        let tx = step.tx;
        if !self.touched.contains_key(&tx) {
            self.begin(player, tx, "begins");
        }
        if self.rolled_back.contains(&tx) {
            return self.note(step, format!("(left for T{tx}'s restart)"));
        }
        if let Some(steps) = self.waiting.iter_mut().find(|steps| steps[0].tx == tx) {
            steps.push_back(step.clone());
            return self.note(step, format!("(held back while T{tx} waits)"));
        }
        let answer = player.perform(step);
        self.go_on(player, [step.clone()].into(), answer);

        // Whatever has ended may have been in someone's way.
        let mut next = 0;
        while let Some(steps) = self.waiting.get(next) {
            let answer = player.perform(&steps[0]);
            if matches!(answer, Answer::Waits(_)) {
                next += 1;
            } else {
                let steps = self.waiting.remove(std::mem::take(&mut next));
                self.go_on(player, steps, answer);
            }
        }
    }

    /// Takes one transaction through `steps` as far as it gets. `answer` is to the first.
    fn go_on(&mut self, player: &mut dyn Player, mut steps: VecDeque<Step>, mut answer: Answer) {
        loop {
            self.tell(player, &steps[0], &answer);
            match answer {
                Answer::Done(_) => drop(steps.pop_front()),
                Answer::RollsBack(_) => return self.rolled_back.push(steps[0].tx),
                Answer::Waits(_) => {
                    self.waits += 1;
                    return self.waiting.push(steps);
                }
            }
            let Some(next) = steps.front() else { return };
            answer = player.perform(next);
        }
    }

    fn tell(&mut self, player: &dyn Player, step: &Step, answer: &Answer) {
        let (Answer::Done(words) | Answer::Waits(words) | Answer::RollsBack(words)) = answer;
        let touched = self.touched.entry(step.tx).or_default();
        touched.extend(step.item().map(String::from));
        let items = match step.item() {
            Some(item) if !matches!(answer, Answer::RollsBack(_)) => vec![item],
            _ => touched.iter().map(String::as_str).collect(),
        };
        let states =
            items.iter().filter_map(|item| Some(format!("{item}: {}", player.state(item)?)));
        let states = Vec::from_iter(states).join("; ");
        self.rows.push([step.to_string(), format!("T{} {words}", step.tx), states]);
    }

    fn note(&mut self, step: impl ToString, words: String) {
        self.rows.push([step.to_string(), words, String::new()]);
    }

    /// Whether every step was taken as it came.
    pub fn is_admitted(&self) -> bool {
        self.waits == 0 && self.rolled_back.is_empty()
    }

    pub fn lines(&self) -> Vec<String> {
        let width = |column: usize| self.rows.iter().map(|row| row[column].chars().count()).max();
        let widths = [0, 1].map(|column| width(column).unwrap_or(0));
        let pad = |text: &str, width: usize| {
            format!("{text}{}", " ".repeat(width - text.chars().count()))
        };
        let row = |[step, words, states]: &[String; 3]| {
            format!("  {}  {}  {states}", pad(step, widths[0]), pad(words, widths[1]))
                .trim_end()
                .to_owned()
        };
        let count = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let verdict = if self.is_admitted() {
            "  => admitted as it is".into()
        } else {
            format!(
                "  => {} and {}",
                count(self.waits, "wait"),
                count(self.rolled_back.len(), "rollback")
            )
        };
        self.rows.iter().map(row).chain([verdict]).collect()
    }
}
