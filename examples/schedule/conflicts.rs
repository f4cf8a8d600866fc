//! The conflicts of a schedule, and the serial order or the cycle that they make.

use super::notation::{Action, Step, Tx};
use latchless_check::serializability::{Access, serial_order};
use std::collections::{HashMap, HashSet};

/// What a transaction did before it aborted counts for nothing.
pub fn explain(schedule: &[Step]) -> Vec<String> {
    let aborted: HashSet<Tx> =
        schedule.iter().filter(|step| step.action == Action::Abort).map(|step| step.tx).collect();
    let steps = Vec::from_iter(schedule.iter().filter(|step| !aborted.contains(&step.tx)));
    let mut lines = vec![String::from("Conflicts")];
    let mut shown = HashSet::new();
    for (position, first) in steps.iter().enumerate() {
        for second in &steps[position + 1..] {
            if conflict(first, second) && shown.insert((first, second)) {
                lines.push(format!("  {first} before {second}: T{} -> T{}", first.tx, second.tx));
            }
        }
    }
    if shown.is_empty() {
        lines.push("  none".into());
    }
    if !aborted.is_empty() {
        lines.push("  (a transaction that aborts is left out)".into());
    }
    lines.extend([String::new(), verdict(&steps)]);
    lines.extend(unrecoverable(schedule));
    lines
}

/// Finds a transaction that commits on a value whose writer has not.
fn unrecoverable(schedule: &[Step]) -> Option<String> {
    let (mut writers, mut sources) = (HashMap::<_, Vec<Tx>>::new(), HashMap::<_, Vec<_>>::new());
    let mut committed = HashSet::new();
    for &Step { tx, ref action } in schedule {
        match action {
            Action::Write(item) => writers.entry(item).or_default().push(tx),
            Action::Read(item) => {
                let writer = writers.get(item).and_then(|writers| writers.last());
                sources.entry(tx).or_default().extend(writer.map(|&writer| (writer, item)));
            }
            Action::Abort => writers.values_mut().for_each(|all| all.retain(|&other| other != tx)),
            Action::Commit => {
                committed.insert(tx);
                let mut own = sources.get(&tx).into_iter().flatten();
                if let Some((writer, item)) = own.find(|(writer, _)| !committed.contains(writer)) {
                    return Some(format!(
                        "It is not recoverable: T{tx} commits on T{writer}'s uncommitted {item}."
                    ));
                }
            }
        }
    }
    None
}

fn conflict(first: &Step, second: &Step) -> bool {
    let writes = |step: &Step| matches!(step.action, Action::Write(_));
    first.tx != second.tx && first.item() == second.item() && (writes(first) || writes(second))
}

fn verdict(steps: &[&Step]) -> String {
    // A commit stands for a read of nothing, so that a transaction with no access has a place too.
    let access = |step: &'_ &Step| match &step.action {
        Action::Write(item) => Access::Write(step.tx, item.clone()),
        _ => Access::Read(step.tx, step.item().unwrap_or_default().to_owned()),
    };
    match serial_order(&Vec::from_iter(steps.iter().map(access))) {
        Ok(order) if order.is_empty() => "It is serializable, since nothing commits.".into(),
        Ok(order) => {
            let names = Vec::from_iter(order.iter().map(|tx| format!("T{tx}")));
            format!("It is conflict-serializable. Serial order: {}", names.join(", "))
        }
        Err(cycle) => {
            let mut links = cycle.links().to_vec();
            let lowest = (0..links.len()).min_by_key(|&link| links[link].0).unwrap_or(0);
            links.rotate_left(lowest);
            let path: String = links.iter().map(|(tx, _)| format!("T{tx} -> ")).collect();
            let items = Vec::from_iter(links.iter().map(|(_, item)| item.as_str())).join(", then ");
            let first = links[0].0;
            format!("It is not serializable by its conflicts. Cycle: {path}T{first} (on {items})")
        }
    }
}
