//! Plays the STM's own engine. That runs only closures, so each transaction is one on a thread of its own, which
//! takes a step when it is told to. A second run of the closure shows that the engine has rolled the first back.

use super::notation::{Action, Step, Tx};
use super::replay::{Answer, Player, Replay, Value, reads, written_by};
use latchless_stm::TVar;
use latchless_stm::protocol::{Optimistic, Protocol};
use std::collections::HashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, Scope};

type Vars<'a> = HashMap<&'a str, TVar<Value>>;

struct Threads<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    vars: &'env Vars<'env>,
    running: HashMap<Tx, (Sender<Step>, Receiver<Answer>)>,
}

pub fn play(schedule: &[Step]) -> Replay {
    let vars = &schedule.iter().filter_map(Step::item).map(|item| (item, TVar::new(0))).collect();
    thread::scope(|scope| {
        Replay::of(&mut Threads { scope, vars, running: HashMap::new() }, schedule)
    })
}

/// Answers each step but the last, and returns the answer to that.
fn obey(vars: &Vars, steps: &Receiver<Step>, answers: &Sender<Answer>) -> Answer {
    let mut has_run = false;
    let result = Optimistic.try_atomically(|tx| {
        if std::mem::replace(&mut has_run, true) {
            return Ok(Err(Answer::RollsBack(
                "rolls back: something that it read has changed".into(),
            )));
        }
        for step in steps {
            let words = match &step.action {
                Action::Read(item) => reads(Optimistic.read(tx, &vars[item.as_str()])?),
                Action::Write(item) => {
                    Optimistic.write(tx, &vars[item.as_str()], written_by(step.tx))?;
                    "writes to its own log".into()
                }
                Action::Commit => return Ok(Ok(Answer::Done("commits".into()))),
                Action::Abort => break,
            };
            answers.send(Answer::Done(words)).expect("the player waits for it");
        }
        Ok(Err(Answer::Done("aborts".into())))
    });
    let (Ok(answer) | Err(answer)) = result;
    answer
}

impl Player for Threads<'_, '_> {
    fn begin(&mut self, tx: Tx) -> Option<u64> {
        let ((to_thread, steps), (answers, from_thread), vars) = (channel(), channel(), self.vars);
        // Detached, so that its stack goes when it ends.
        drop(self.scope.spawn(move || answers.send(obey(vars, &steps, &answers))));
        self.running.insert(tx, (to_thread, from_thread));
        None
    }

    fn perform(&mut self, step: &Step) -> Answer {
        let (steps, answers) = &self.running[&step.tx];
        steps.send(step.clone()).expect("its transaction has not ended");
        answers.recv().expect("each step gets an answer")
    }

    fn state(&self, _: &str) -> Option<String> {
        None
    }
}
