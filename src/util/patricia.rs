//! An immutable map from integers, in their order: a big-endian Patricia tree (Okasaki and Gill, "Fast Mergeable
//! Integer Maps", 1998). A change copies one path and shares the rest. No path is longer than a key has bits.

use crate::sync::Arc;

/// A map that is not empty.
pub(crate) struct Tree<V> {
    /// A branch's keys agree above one bit. Its own `key` is that prefix, then a one, and then zeros.
    key: u64,
    node: Node<V>,
}

enum Node<V> {
    Leaf(V),
    /// The keys below the branch's own, and the others.
    Branch([Arc<Tree<V>>; 2]),
}

impl<V> Tree<V> {
    pub(crate) fn leaf(key: u64, value: V) -> Arc<Self> {
        Arc::new(Self { key, node: Node::Leaf(value) })
    }

    /// Shows the entries to `goes_on` in order, until that says no. Says whether it never did.
    pub(crate) fn visit(&self, goes_on: &mut impl FnMut(u64, &V) -> bool) -> bool {
        match &self.node {
            Node::Leaf(value) => goes_on(self.key, value),
            Node::Branch([low, high]) => low.visit(goes_on) && high.visit(goes_on),
        }
    }

    /// The entries with a key above `key`, which is one of the tree's.
    pub(crate) fn above(&self, key: u64) -> Option<Arc<Self>> {
        let Node::Branch([low, high]) = &self.node else { return None };
        if key >= self.key {
            return high.above(key);
        }
        Some(
            low.above(key)
                .map_or_else(|| high.clone(), |rest| Self::branch(self.key, 0, rest, high)),
        )
    }

    /// Adds `leaf`, in the place of any entry with its key.
    pub(crate) fn with(tree: &Arc<Self>, leaf: Arc<Self>) -> Arc<Self> {
        match &tree.node {
            Node::Branch(halves) if (tree.key ^ leaf.key) >> tree.key.trailing_zeros() <= 1 => {
                let side = usize::from(leaf.key >= tree.key);
                Self::branch(tree.key, side, Self::with(&halves[side], leaf), &halves[1 - side])
            }
            Node::Leaf(_) if tree.key == leaf.key => leaf,
            _ => {
                let bit = (tree.key ^ leaf.key).ilog2();
                let key = (leaf.key >> bit | 1) << bit;
                Self::branch(key, usize::from(leaf.key >= key), leaf, tree)
            }
        }
    }

    /// What is left without `key`, which may be nothing. Returns `None` if there is no such key.
    pub(crate) fn without(&self, key: u64) -> Option<Option<Arc<Self>>> {
        let Node::Branch(halves) = &self.node else { return (key == self.key).then_some(None) };
        let side = usize::from(key >= self.key);
        Some(Some(match halves[side].without(key)? {
            Some(rest) => Self::branch(self.key, side, rest, &halves[1 - side]),
            None => halves[1 - side].clone(),
        }))
    }

    fn branch(key: u64, side: usize, half: Arc<Self>, other: &Arc<Self>) -> Arc<Self> {
        let halves = if side == 0 { [half, other.clone()] } else { [other.clone(), half] };
        Arc::new(Self { key, node: Node::Branch(halves) })
    }
}

#[cfg(all(test, not(any(loom, latchless_check, latchless_stall))))]
proptest::proptest! {
    #[test]
    fn it_matches_a_btree_map(steps: Vec<(u8, u8, u8)>) {
        let (mut tree, mut model) = (None::<Arc<Tree<_>>>, std::collections::BTreeMap::new());
        for (value, (step, bits, shift)) in steps.into_iter().enumerate() {
            let key = u64::from(bits % 16).rotate_right(u32::from(shift % 3) * 2);
            match step % 8 {
                0 if model.contains_key(&key) => {
                    tree = tree.unwrap().above(key);
                    model.retain(|&other, _| other > key);
                }
                ..3 => {
                    let rest = tree.as_ref().and_then(|tree| tree.without(key));
                    assert_eq!(rest.is_some(), model.remove(&key).is_some());
                    tree = rest.unwrap_or(tree);
                }
                _ => {
                    let leaf = Tree::leaf(key, value);
                    tree = Some(tree.map_or(leaf.clone(), |tree| Tree::with(&tree, leaf)));
                    model.insert(key, value);
                }
            }
            let mut rest = model.iter();
            let is_next = &mut |key, value: &_| rest.next() == Some((&key, value));
            assert!(tree.as_ref().is_none_or(|tree| tree.visit(is_next)) && rest.next().is_none());
        }
    }
}
