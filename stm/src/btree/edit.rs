//! The operations that change one entry. Each tells a `Witness`, which clones the old value, or logs the change.

use super::node::{NewNode, Run};
use super::path::{Path, Step};
use super::tree::Tree;
use crate::item::{Item, Items};
use crate::{StmResult, Transaction};
use std::borrow::Borrow;

/// Is shown an entry before and after a change that is about to be made. If the operation then succeeds, nothing
/// unwinds out of it after that. It is not called if there is neither.
pub(crate) trait Witness<K, V>: FnOnce(Option<(&K, &V)>, Option<(&K, &V)>) {}

impl<K, V, F: FnOnce(Option<(&K, &V)>, Option<(&K, &V)>)> Witness<K, V> for F {}

/// Which entry an operation is about.
pub(crate) enum Target<'a, Q: ?Sized> {
    Key(&'a Q),
    First,
    Last,
}

impl<Q: ?Sized> Clone for Target<'_, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: ?Sized> Copy for Target<'_, Q> {}

/// Where an entry is, or would go.
pub(super) struct Place<'a, K, V> {
    leaf: Run<'a, K, V>,
    index: usize,
    is_found: bool,
}

impl<'a, K: 'static, V: 'static> Place<'a, K, V> {
    #[inline(always)]
    pub(super) fn entry(&self) -> Option<(&'a K, &'a V)> {
        self.is_found.then(|| self.leaf.entry(self.index))
    }
}

impl<Q: Ord + ?Sized> Target<'_, Q> {
    /// How many of a branch's `keys` come no later than the entry.
    #[inline(always)]
    fn seek<K: Borrow<Q> + 'static>(&self, keys: Items<K>) -> usize {
        match *self {
            Self::Key(sought) => keys.partition_point(|key| key.borrow() <= sought),
            Self::First => 0,
            Self::Last => keys.len(),
        }
    }

    #[inline(always)]
    fn place<'a, K: Borrow<Q> + 'static, V: 'static>(
        &self,
        leaf: Run<'a, K, V>,
    ) -> Place<'a, K, V> {
        let index = match *self {
            Self::Key(sought) => leaf.keys.partition_point(|key| key.borrow() < sought),
            Self::First => 0,
            Self::Last => leaf.len().saturating_sub(1),
        };
        let is_other = |sought: &Q| leaf.keys.get(index).borrow().cmp(sought).is_ne();
        let is_found =
            index < leaf.len() && !matches!(*self, Self::Key(sought) if is_other(sought));
        Place { leaf, index, is_found }
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    #[inline(always)]
    pub(super) fn find<'a, Q: Ord + ?Sized>(
        &'a self,
        tx: &'a Transaction,
        target: Target<Q>,
    ) -> StmResult<Place<'a, K, V>>
    where
        K: Borrow<Q>,
    {
        let (_, leaf) = self.descend(tx, |keys: Items<K>| target.seek(keys), drop::<Step<K, V>>)?;
        Ok(target.place(leaf))
    }

    #[inline(always)]
    pub(crate) fn insert(
        &self,
        tx: &mut Transaction,
        (key, value): (Item<K>, Item<V>),
        witness: impl Witness<K, V>,
    ) -> StmResult<()> {
        self.edit::<_, K>(tx, key, |key| Target::Key(key), witness, |key, _| Some((key, value)))
    }

    #[inline(always)]
    pub(crate) fn remove<Q: Ord + ?Sized>(
        &self,
        tx: &mut Transaction,
        target: Target<Q>,
        witness: impl Witness<K, V>,
    ) -> StmResult<()>
    where
        K: Borrow<Q>,
    {
        self.edit(tx, target, |target| *target, witness, |_, _| None)
    }

    #[inline(always)]
    pub(crate) fn update<R>(
        &self,
        tx: &mut Transaction,
        key: Item<K>,
        f: impl FnOnce(&mut Option<V>) -> R,
        witness: impl Witness<K, V>,
    ) -> StmResult<R>
    where
        V: Clone,
    {
        let mut result = None;
        self.edit::<_, K>(
            tx,
            key,
            |key| Target::Key(key),
            witness,
            |key, place| {
                let mut value = place.entry().map(|(_, value)| value).cloned();
                result = Some(f(&mut value));
                value.map(Item::new).map(|value| (key, value))
            },
        )?;
        Ok(result.expect("`edit` has run it"))
    }

    /// Finds the entry that `subject` has as its target, and leaves there what `f` returns, which has that key.
    #[inline(always)]
    fn edit<S, Q: Ord + ?Sized>(
        &self,
        tx: &mut Transaction,
        subject: S,
        target: impl FnOnce(&S) -> Target<Q>,
        witness: impl Witness<K, V>,
        f: impl FnOnce(S, &Place<K, V>) -> Option<(Item<K>, Item<V>)>,
    ) -> StmResult<()>
    where
        K: Borrow<Q>,
    {
        let (writes, growth, is_only_entry) = {
            let (target, mut path) = (target(&subject), Path::new());
            let (cell, leaf) =
                self.descend(tx, |keys: Items<K>| target.seek(keys), |step| path.push(step))?;
            let place @ Place { index, is_found, .. } = target.place(leaf);
            let new = f(subject, &place);
            if new.is_none() && !is_found {
                return Ok(());
            }
            witness(place.entry(), new.as_ref().map(|(key, value)| (&**key, &**value)));
            let entry = new.as_ref().map_or(Run::NO_ENTRY, |(key, value)| {
                Run::entries(key.as_items(), value.as_items())
            });
            let after = leaf.part(index + usize::from(is_found)..leaf.len());
            let node = NewNode::of(&[leaf.part(0..index), entry, after]);
            let is_root = path.is_empty();
            let writes = if Self::fits(node.run(), is_root) {
                Ok(cell.to_hold(node))
            } else {
                Err(Self::rebalance(tx, &mut path, cell, node)?)
            };
            let growth = isize::from(new.is_some()) - isize::from(is_found);
            (writes, growth, is_root && growth != 0 && leaf.len() == usize::from(is_found))
        };
        if is_only_entry {
            self.set_filled(tx, growth > 0);
        }
        // SAFETY: the root is alive, and this attempt has read the other cells. It has read the root, or now writes it.
        unsafe {
            match writes {
                Ok(only) => only.apply(tx),
                Err(several) => several.into_iter().for_each(|write| write.apply(tx)),
            }
            self.counted.add(tx, growth);
        }
        Ok(())
    }
}
