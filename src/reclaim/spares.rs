//! The memory of reclaimed nodes, which a thread keeps for its next pushes under `Epoch` and `Hazard`.
//!
//! Those schemes free nodes by the hundred, which overflows the allocator's own cache for the thread. The
//! lists are by size, so all structures share them, and one that is idle keeps nothing.
//!
//! The allocator may use these structures, so no list is half-changed while it is called.

use super::Node;
use crate::sync::per_thread;
use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr;

const WORD: usize = size_of::<usize>();
/// Nodes of so many words or more go straight to the allocator.
const SIZES: usize = 33;
/// What one thread keeps at most.
const MOST_BYTES: usize = 32 * 1024;

/// What the memory of a node holds while it is in a list.
struct Link(*mut Link);

struct Spares {
    /// By size in words.
    lists: [Cell<*mut Link>; SIZES],
    bytes: Cell<usize>,
}

per_thread! {
    static SPARES: Spares =
        const { Spares { lists: [const { Cell::new(ptr::null_mut()) }; SIZES], bytes: Cell::new(0) } };
}

impl Spares {
    #[inline]
    fn pop(&self, words: usize) -> Option<*mut Link> {
        let first = self.lists[words].get();
        // SAFETY: the list owns its links.
        self.lists[words].set(unsafe { first.as_ref() }?.0);
        self.bytes.set(self.bytes.get() - words * WORD);
        Some(first)
    }

    /// If other sizes take up much of the room while this one has none, they go. Otherwise a size that the
    /// thread no longer uses would keep out the one that it does.
    #[inline]
    fn pop_or_make_room(&self, words: usize) -> Option<*mut Link> {
        let link = self.pop(words);
        if link.is_none() && self.bytes.get() > MOST_BYTES / 4 {
            self.clear();
        }
        link
    }

    /// Says whether there was room.
    ///
    /// # Safety
    /// The caller owns `link`, which the global allocator gave for so many words, and gives it up if so.
    #[inline]
    unsafe fn push(&self, words: usize, link: *mut Link) -> bool {
        let bytes = self.bytes.get() + words * WORD;
        if bytes <= MOST_BYTES {
            // SAFETY: as the caller says.
            unsafe { link.write(Link(self.lists[words].replace(link))) };
            self.bytes.set(bytes);
        }
        bytes <= MOST_BYTES
    }

    #[cold]
    fn clear(&self) {
        for words in 0..SIZES {
            while let Some(link) = self.pop(words) {
                let layout = Layout::array::<usize>(words).expect("it is small");
                // SAFETY: the list owned the link, which was allocated with this layout.
                unsafe { alloc::dealloc(link.cast(), layout) };
            }
        }
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        self.clear();
    }
}

/// The list for a node, if there is one: its layout is that of so many words.
const fn words_in<T>() -> Option<usize> {
    let words = size_of::<Node<T>>() / WORD;
    if words < SIZES && align_of::<Node<T>>() == align_of::<usize>() { Some(words) } else { None }
}

/// Returns a vacant node that the caller owns, and that `Node::free` can free.
#[inline]
pub(super) fn allocate<T>() -> *mut Node<T> {
    if let Some(words) = const { words_in::<T>() }
        && let Ok(Some(link)) = SPARES.try_with(|spares| spares.pop_or_make_room(words))
    {
        // SAFETY: the list owned the memory, which has this layout.
        return unsafe { Node::renew(link.cast()) };
    }
    Node::allocate()
}

/// # Safety
/// As for `Node::free`.
#[inline]
pub(super) unsafe fn recycle<T>(node: *mut Node<T>) {
    // SAFETY: the caller gives up the node, which is dropped once. Its memory is kept or freed.
    unsafe {
        node.drop_in_place();
        if let Some(words) = const { words_in::<T>() }
            && SPARES.try_with(|spares| spares.push(words, node.cast())).unwrap_or(false)
        {
            return;
        }
        alloc::dealloc(node.cast(), Layout::new::<Node<T>>());
    }
}

/// Frees what this thread keeps.
pub(super) fn clear() {
    let _ = SPARES.try_with(Spares::clear);
}
