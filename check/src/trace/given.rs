//! Finds the cells that `Atomic::named` was called on. They have moved since, and carry only their values.

use super::source::Sources;
use crate::record::{Label, Names, Value};
use std::collections::BTreeMap;

/// A cell that some of the names could belong to.
struct Candidate<'a> {
    index: usize,
    label: &'a Label,
    value: &'a Value,
    /// The field or variable through which it was first used.
    word: Option<String>,
}

/// Returns names, by the indices of their cells.
pub(super) fn assign(names: &Names, sources: &mut Sources) -> BTreeMap<usize, String> {
    let mut left = Vec::from_iter(&names.given);
    let mut cells = Vec::from_iter(names.labels.iter().enumerate().filter_map(|(index, label)| {
        let label = label.as_ref()?;
        let value =
            label.value.as_ref().filter(|it| left.iter().any(|(_, own)| own.contains(it)))?;
        Some(Candidate { index, label, value, word: sources.receiver(label.first_use?) })
    }));

    // The source is the best witness.
    let mut assigned = BTreeMap::new();
    cells.retain(|cell| {
        let is_own = |(name, values): &&(String, Vec<Value>)| {
            Some(name) == cell.word.as_ref() && values.contains(cell.value)
        };
        let Some(own) = left.iter().position(is_own) else { return true };
        assigned.insert(cell.index, left.remove(own).0.clone());
        false
    });

    for cell in &cells {
        let fitting = left.iter().filter(|(_, values)| values.contains(cell.value));
        let mut fitting = Vec::from_iter(fitting.map(|(name, _)| &**name));
        let alike = || cells.iter().filter(|other| other.value == cell.value);
        let (address, size) = (cell.label.address, cell.value.size);
        // Fields of one type lie in the order of their declaration, which is as a rule that of their making.
        let rank = match &names.state {
            Some((state, _)) if state.len() == fitting.len() * size && state.contains(&address) => {
                Some((address - state.start) / size)
            }
            _ if fitting.len() == alike().count() => {
                Some(alike().filter(|other| other.label.address < address).count())
            }
            _ => None,
        };
        let name = rank.map(|rank| fitting[rank].to_owned()).or_else(|| {
            let surely_has_one = fitting.len() > alike().count() || cell.label.node.is_some();
            fitting.sort_unstable();
            fitting.dedup();
            match &cell.word {
                _ if fitting.is_empty() => None,
                _ if surely_has_one => Some(fitting.join("|")),
                None => Some(fitting.join("|") + "?"),
                Some(_) => None,
            }
        });
        assigned.extend(name.map(|name| (cell.index, name)));
    }
    assigned
}
