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

    /// The entry with the lowest key that is `least` or more.
    pub(crate) fn first_from(&self, least: u64) -> Option<(u64, &V)> {
        match &self.node {
            Node::Leaf(value) => (self.key >= least).then_some((self.key, value)),
            Node::Branch([_, high]) if least >= self.key => high.first_from(least),
            Node::Branch([low, high]) => low.first_from(least).or_else(|| high.first_from(least)),
        }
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
    fn it_matches_a_btree_map(steps: Vec<(bool, u8, u8)>) {
        let (mut tree, mut model) = (None, std::collections::BTreeMap::new());
        for (value, (inserts, bits, shift)) in steps.into_iter().enumerate() {
            let key = u64::from(bits % 16).rotate_right(u32::from(shift % 3) * 2);
            if inserts {
                let leaf = Tree::leaf(key, value);
                tree = Some(tree.map_or(leaf.clone(), |tree| Tree::with(&tree, leaf)));
                model.insert(key, value);
            } else {
                let rest = tree.as_ref().and_then(|tree| tree.without(key));
                assert_eq!(rest.is_some(), model.remove(&key).is_some());
                tree = rest.unwrap_or(tree);
            }
            let next = model.range(key / 2..).next().map(|(&key, value)| (key, value));
            assert_eq!(tree.as_ref().and_then(|tree| tree.first_from(key / 2)), next);
        }
        for (key, value) in model {
            assert_eq!(tree.as_ref().unwrap().first_from(0), Some((key, &value)));
            tree = tree.unwrap().without(key).unwrap();
        }
        assert!(tree.is_none());
    }
}
