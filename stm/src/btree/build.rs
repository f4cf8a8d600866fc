//! Makes a tree from the bottom up, with no transaction.

use super::node::{NewNode, Run};
use super::tree::{Tree, most};
use crate::item::ItemVec;

/// The keys of a new map.
pub(crate) struct Sorted<K> {
    keys: ItemVec<K>,
    /// Their positions, by key. Of equal keys, only the last is here.
    order: Vec<usize>,
}

impl<K: Ord + Send + Sync + 'static> Sorted<K> {
    pub(crate) fn new(keys: ItemVec<K>) -> Self {
        let items = keys.as_items();
        let mut order = Vec::from_iter(0..items.len());
        order.sort_unstable_by(|&a, &b| items.get(a).cmp(items.get(b)));
        order.dedup_by(|next, kept| {
            let is_equal = items.get(*next).cmp(items.get(*kept)).is_eq();
            if is_equal {
                *kept = (*next).max(*kept);
            }
            is_equal
        });
        Self { keys, order }
    }

    #[cfg(feature = "durable")]
    pub(crate) fn has_repeats(&self) -> bool {
        self.order.len() < self.keys.as_items().len()
    }

    /// `values` are in the order in which the keys were given.
    pub(super) fn build<V: Send + Sync + 'static>(self, values: ItemVec<V>) -> Tree<K, V> {
        let all = Run::entries(self.keys.as_items(), values.as_items());
        let mut nodes = group(&self.order, true, |&at| all.part(at..at + 1));
        while nodes.len() > 1 {
            let children = Vec::from_iter(nodes.into_iter().map(NewNode::into_child));
            nodes = group(&children, false, |child| child.run());
        }
        Tree::new(nodes.pop().unwrap_or(NewNode::NONE), self.order.len())
    }
}

/// Shares `parts` out evenly among nodes that have some room left.
fn group<'a, T, K: Send + Sync + 'static, V: Send + Sync + 'static>(
    mut parts: &'a [T],
    is_leaf: bool,
    run: impl Fn(&'a T) -> Run<'a, K, V>,
) -> Vec<NewNode<K, V>> {
    let (most, mut runs) = (most::<K, V>(is_leaf), Vec::new());
    let count = parts.len().div_ceil(most - most / 4);
    let node = |nodes_left| {
        let own = parts.split_off(..parts.len() / nodes_left).expect("it has so many");
        runs.clear();
        runs.extend(own.iter().map(&run));
        NewNode::of(&runs)
    };
    (1..=count).rev().map(node).collect()
}
