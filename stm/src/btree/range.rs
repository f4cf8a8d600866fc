//! A lazy walk over the leaves, from either end.
//!
//! An end goes on to the next leaf through the branches that it has come down by. Those are released, so that step is
//! checked like any other: a branch that is unchanged still has the leaf whose range begins where the last one's ends.

use super::node::Run;
use super::path::{Path, Step};
use super::tree::Tree;
use crate::item::Items;
use crate::{StmResult, Transaction};
use std::borrow::Borrow;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::{self, Bound, RangeBounds, RangeFull};

/// The iterator of [`TBTreeMap::range`](crate::TBTreeMap::range), which has an example. `R` is the bounds, on keys that
/// are borrowed as `Q`.
#[must_use = "iterators are lazy"]
pub struct TBTreeRange<'a, K, V, Q: ?Sized = K, R = RangeFull> {
    tree: &'a Tree<K, V>,
    tx: &'a Transaction,
    bounds: R,
    /// The front and the back.
    ends: [End<'a, K, V>; 2],
    borrowed_key: PhantomData<fn(&Q)>,
}

struct End<'a, K, V> {
    state: State,
    path: Path<'a, K, V>,
    keys: Items<'a, K>,
    values: Items<'a, V>,
    /// The leaf's entries that are in bounds, and that this end has not given.
    left: ops::Range<usize>,
    /// The key that it gave last, at which the other end stops.
    latest: Option<&'a K>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unused,
    Walking,
    InLastLeaf,
}

/// How many of `keys` come before a range that starts at `bound`, or else up to the end of one that ends there.
#[inline(always)]
fn count<K: Borrow<Q> + 'static, Q: Ord + ?Sized>(
    keys: Items<K>,
    bound: Bound<&Q>,
    is_end: bool,
) -> usize {
    match (bound, is_end) {
        (Bound::Unbounded, _) => usize::from(is_end) * keys.len(),
        (Bound::Included(at), false) | (Bound::Excluded(at), true) => {
            keys.partition_point(|key| key.borrow() < at)
        }
        (Bound::Included(at), true) | (Bound::Excluded(at), false) => {
            keys.partition_point(|key| key.borrow() <= at)
        }
    }
}

impl<'a, K, V, Q, R> TBTreeRange<'a, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    #[inline]
    #[track_caller]
    pub(super) fn new(tree: &'a Tree<K, V>, tx: &'a Transaction, bounds: R) -> Self {
        use Bound::{Excluded, Included};
        match (bounds.start_bound(), bounds.end_bound()) {
            (Excluded(start), Excluded(end)) if start == end => {
                panic!("the range's start and end are equal, and both are excluded")
            }
            (Included(start) | Excluded(start), Included(end) | Excluded(end)) if start > end => {
                panic!("the range's start is greater than its end")
            }
            _ => {}
        }
        let end = || End {
            state: State::Unused,
            path: Path::new(),
            keys: Items::NONE,
            values: Items::NONE,
            left: 0..0,
            latest: None,
        };
        Self { tree, tx, bounds, ends: [end(), end()], borrowed_key: PhantomData }
    }

    #[inline(always)]
    fn give<const BACK: bool>(&mut self) -> Option<StmResult<(&'a K, &'a V)>> {
        loop {
            let others = self.ends[usize::from(!BACK)].latest;
            let end = &mut self.ends[usize::from(BACK)];
            if let Some(index) = if BACK { end.left.next_back() } else { end.left.next() } {
                let key = end.keys.get(index);
                // An attempt sees one version of a leaf, so both ends find a key at one address.
                if others.is_some_and(|others| std::ptr::eq(key, others)) {
                    break;
                }
                end.latest = Some(key);
                return Some(Ok((key, end.values.get(index))));
            }
            if end.state == State::InLastLeaf {
                break;
            }
            if let Err(error) = self.enter_leaf::<BACK>() {
                self.finish();
                return Some(Err(error));
            }
        }
        self.finish();
        None
    }

    fn finish(&mut self) {
        self.ends.iter_mut().for_each(|end| (end.state, end.left) = (State::InLastLeaf, 0..0));
    }

    #[inline(never)]
    fn enter_leaf<const BACK: bool>(&mut self) -> StmResult<()> {
        let (start, stop) = (self.bounds.start_bound(), self.bounds.end_bound());
        let (near, far) = if BACK { (stop, start) } else { (start, stop) };
        let end = &mut self.ends[usize::from(BACK)];
        let near = if end.state == State::Unused { near } else { Bound::Unbounded };
        let leaf = if end.state == State::Unused {
            // A child's own key belongs to it, so a range that starts at that key starts in that child.
            let near = if let (Bound::Included(at), false) = (near, BACK) {
                Bound::Excluded(at)
            } else {
                near
            };
            // Afresh, if an `Ord` has panicked on the way.
            end.path = Path::new();
            let seek = |keys: Items<K>| count(keys, near, BACK);
            Some(self.tree.descend(self.tx, seek, |step| end.path.push(step))?.1)
        } else {
            Self::next_leaf::<BACK>(self.tx, &mut end.path)?
        };
        // If an `Ord` panics below, the range ends, rather than going on with a leaf left out.
        end.state = State::InLastLeaf;
        let Some(leaf) = leaf else { return Ok(()) };
        let (len, keys) = (leaf.len(), leaf.keys);
        let (near, far) = (count(keys, near, BACK), count(keys, far, !BACK));
        let is_last = far != if BACK { 0 } else { len };
        (end.keys, end.values) = (keys, leaf.values());
        end.left = if BACK { far..near } else { near..far };
        end.state = if is_last { State::InLastLeaf } else { State::Walking };
        Ok(())
    }

    fn next_leaf<const BACK: bool>(
        tx: &'a Transaction,
        path: &mut Path<'a, K, V>,
    ) -> StmResult<Option<Run<'a, K, V>>> {
        while let Some(step @ Step { read, branch, index, .. }) = path.pop() {
            let index = if BACK { index.wrapping_sub(1) } else { index + 1 };
            if index < branch.run().len() {
                path.push(Step { index, ..step });
                let (cell, edge) =
                    (branch.run().child(index), |keys: Items<K>| usize::from(BACK) * keys.len());
                return Ok(Some(
                    Tree::descend_from(tx, cell, read, edge, |step| path.push(step))?.1,
                ));
            }
        }
        Ok(None)
    }
}

impl<'a, K, V, Q, R> Iterator for TBTreeRange<'a, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    type Item = StmResult<(&'a K, &'a V)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.give::<false>()
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K, V, Q, R> DoubleEndedIterator for TBTreeRange<'_, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.give::<true>()
    }
}

impl<K, V, Q: ?Sized, R> FusedIterator for TBTreeRange<'_, K, V, Q, R> where Self: Iterator {}

impl<K, V, Q: ?Sized, R> fmt::Debug for TBTreeRange<'_, K, V, Q, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TBTreeRange").finish_non_exhaustive()
    }
}
