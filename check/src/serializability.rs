//! Conflict serializability of a schedule of reads and writes, by its precedence graph.
//!
//! Two accesses conflict if they are to one item, by different transactions, and one is a write. The
//! schedule is equivalent to a serial one exactly if the conflicts form no cycle.
//!
//! ```
//! use latchless_check::serializability::{Access, serial_order};
//!
//! let fine = [Access::Read(1, 'x'), Access::Write(2, 'x'), Access::Write(1, 'y')];
//! assert_eq!(serial_order(&fine).unwrap(), [1, 2]);
//!
//! let lost_update = [Access::Read(1, 'x'), Access::Write(2, 'x'), Access::Write(1, 'x')];
//! let cycle = serial_order(&lost_update).unwrap_err();
//! assert_eq!(cycle.to_string(), "not serializable: 1 is before 2 on 'x', and 2 is before 1 on 'x'");
//! ```

use std::collections::{BTreeSet, HashMap};
use std::fmt::{self, Debug};
use std::hash::Hash;

/// An access by a transaction `T` to an item `I`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access<T, I> {
    /// The transaction reads the item.
    Read(T, I),
    /// The transaction writes the item.
    Write(T, I),
}

/// Transactions each of which must come before the next, and the last before the first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cycle<T, I>(Vec<(T, I)>);

impl<T, I> Cycle<T, I> {
    /// Each transaction, with the item that puts it before the next.
    #[must_use]
    pub fn links(&self) -> &[(T, I)] {
        &self.0
    }
}

impl<T: Debug, I: Debug> fmt::Display for Cycle<T, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = self.0.iter().zip(self.0.iter().cycle().skip(1));
        let links = pairs.map(|((first, item), (second, _))| {
            format!("{first:?} is before {second:?} on {item:?}")
        });
        write!(f, "not serializable: {}", Vec::from_iter(links).join(", and "))
    }
}

impl<T: Debug, I: Debug> std::error::Error for Cycle<T, I> {}

/// Returns an equivalent serial order, or a cycle that shows there is none. Where the order is free,
/// transactions stay in the order of their first accesses.
pub fn serial_order<T, I>(schedule: &[Access<T, I>]) -> Result<Vec<T>, Cycle<T, I>>
where
    T: Clone + Eq + Hash,
    I: Clone + Eq + Hash,
{
    let (mut numbers, mut transactions) = (HashMap::new(), Vec::new());
    // For each item, its last writer and the readers since. Earlier conflicts follow from those.
    let mut items: HashMap<&I, (Option<usize>, Vec<usize>)> = HashMap::new();
    let mut before: Vec<Vec<(usize, &I)>> = Vec::new();
    let mut after: Vec<Vec<usize>> = Vec::new();
    for access in schedule {
        let (Access::Read(transaction, item) | Access::Write(transaction, item)) = access;
        let this = *numbers.entry(transaction).or_insert_with(|| {
            transactions.push(transaction);
            before.push(Vec::new());
            after.push(Vec::new());
            transactions.len() - 1
        });
        let (writer, readers) = items.entry(item).or_default();
        let mut earlier = Vec::from_iter(*writer);
        if matches!(access, Access::Write(..)) {
            earlier.append(readers);
            *writer = Some(this);
        } else {
            readers.push(this);
        }
        for other in earlier.into_iter().filter(|&other| other != this) {
            before[this].push((other, item));
            after[other].push(this);
        }
    }

    let mut waits_for: Vec<_> = before.iter().map(Vec::len).collect();
    let mut ready: BTreeSet<_> =
        (0..transactions.len()).filter(|&one| waits_for[one] == 0).collect();
    let mut order = Vec::new();
    while let Some(next) = ready.pop_first() {
        order.push(transactions[next].clone());
        for &later in &after[next] {
            waits_for[later] -= 1;
            ready.extend((waits_for[later] == 0).then_some(later));
        }
    }
    let Some(mut at) = waits_for.iter().position(|&count| count > 0) else { return Ok(order) };

    // Each transaction that is left waits for another that is left, so walking back must loop.
    let (mut walk, mut reached) = (Vec::new(), HashMap::new());
    while !reached.contains_key(&at) {
        reached.insert(at, walk.len());
        let &(earlier, item) =
            before[at].iter().find(|(other, _)| waits_for[*other] > 0).expect("it waits");
        walk.push((transactions[earlier].clone(), item.clone()));
        at = earlier;
    }
    Err(Cycle(walk.drain(reached[&at]..).rev().collect()))
}
