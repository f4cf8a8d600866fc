//! What an execution knows of each shared object. An atomic has no room for any of it.

use super::clocks::Released;
use super::event::Object;
use super::races::Accesses;
use crate::trace::Label;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::mem::MaybeUninit;

/// Every step looks things up, and `std`'s hasher would be a good part of its cost.
pub(crate) type Map<K, V> = HashMap<K, V, BuildHasherDefault<Multiply>>;

#[derive(Default)]
pub(crate) struct Multiply(u64);

impl Hasher for Multiply {
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.write_u64(byte.into());
        }
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = (self.0 ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    }

    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Default)]
pub(crate) struct Known {
    pub(crate) label: Option<Label>,
    pub(crate) released: Released,
    pub(super) accesses: Accesses,
    /// How often an atomic's value has changed.
    pub(crate) changes: u64,
    /// Its last different value, with the name of its type, if that is an integer or the like.
    pub(crate) previous: Option<(&'static str, MaybeUninit<u128>)>,
}

#[derive(Default)]
pub(crate) struct Memory {
    pub(crate) known: Vec<Known>,
    indices: Map<Object, usize>,
}

impl Memory {
    /// What was released in the cells of a freed block is not for those that are made there next.
    pub(crate) fn forget_releases(&mut self, block: std::ops::Range<usize>) {
        for known in &mut self.known {
            if known.label.as_ref().is_some_and(|label| block.contains(&label.address)) {
                known.released = Released::default();
            }
        }
    }

    /// Where `known` has the object.
    pub(crate) fn index(&mut self, object: Object) -> usize {
        *self.indices.entry(object).or_insert_with(|| {
            self.known.push(Known::default());
            self.known.len() - 1
        })
    }
}
