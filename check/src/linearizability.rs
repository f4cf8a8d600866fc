//! Wing and Gong's search for a linearization (1993), with Lowe's cache of states (2017).

use crate::FailureKind;
use crate::problem::Problem;
use crate::record::Call;
use std::any::type_name;
use std::collections::HashSet;
use std::hash::Hash;

/// States that the search may visit for one history.
const STATE_LIMIT: usize = 1_000_000;

/// On failure, also the row of the call that no order could get past.
pub(crate) type Verdict = Result<(), (Problem, Option<usize>)>;

pub(crate) fn check<M, Op, Ret>(
    history: &[Call],
    model: &M,
    apply: &impl Fn(&mut M, &Op) -> Ret,
) -> Verdict
where
    M: Clone + Eq + Hash,
    Op: 'static,
    Ret: PartialEq + 'static,
{
    let misuse = |why| ((FailureKind::Misuse, why), None);
    if history.is_empty() {
        return Err(misuse("`linearizable` found no `call` to check".into()));
    }
    let mut typed = Vec::new();
    for call in history {
        typed.push(
            call.op.downcast_ref::<Op>().zip(call.result.downcast_ref::<Ret>()).ok_or_else(
                || {
                    misuse(format!(
                        "the model takes a {} and gives a {}, but this call has other types: {}",
                        type_name::<Op>(),
                        type_name::<Ret>(),
                        call.text
                    ))
                },
            )?,
        );
    }

    // A state is the calls that are left, and the model after the others.
    let mut pending = vec![(Vec::from_iter(0..history.len()), model.clone())];
    let (mut visited, mut furthest) = (HashSet::new(), 0);
    while let Some((left, model)) = pending.pop() {
        let Some(first_end) = left.iter().map(|&call| history[call].end).min() else {
            return Ok(());
        };
        furthest = furthest.max(first_end);
        let is_next =
            |&&call: &&usize| !left.iter().any(|&other| history[other].precedes(&history[call]));
        for &call in left.iter().rev().filter(is_next) {
            let ((op, result), mut after) = (typed[call], model.clone());
            if apply(&mut after, op) == *result {
                let state = (left.iter().copied().filter(|&other| other != call).collect(), after);
                if visited.insert(state.clone()) {
                    pending.push(state);
                }
            }
        }
        if visited.len() > STATE_LIMIT {
            let why =
                format!("gave up looking for a linearization at the limit of {STATE_LIMIT} states");
            return Err(((FailureKind::SearchLimit, why), None));
        }
    }
    let calls: String = history
        .iter()
        .map(|call| format!("\n  {} (from time {} to {})", call.text, call.start, call.end))
        .collect();
    let stuck = history.iter().find(|call| call.end == furthest).expect("it is some call's end");
    let why = format!("not linearizable: no order of these calls explains {}{calls}", stuck.text);
    Err(((FailureKind::NotLinearizable, why), stuck.row))
}
