//! A ring for one producer and one consumer (Lamport, "Specifying Concurrent Program Modules", 1983).
//!
//! **Progress:** wait-free on both sides: a push or a pop, of one element or of many, makes at most one
//! load and one store of shared counts. **Memory:** the capacity rounded up to a power of two, and under 1 KiB, allocated by [`ring`].
//!
//! Each end learns of the other's steps a moment late. So *full* and *empty* mean "try again", and order nothing.
//!
//! ```
//! # use latchless_core as latchless;
//! let (mut producer, mut consumer) = latchless::spsc::ring(4);
//! std::thread::spawn(move || assert_eq!(producer.push_many(&mut (1..10)), 4)).join().unwrap();
//! assert_eq!(consumer.pop(), Some(1));
//! assert_eq!(Vec::from_iter(consumer.pop_many(8)), [2, 3, 4]);
//! assert!(consumer.is_abandoned());
//! ```
//!
//! To work on elements where they lie, as an audio callback does, take a chunk:
//!
//! ```
//! # use latchless_core as latchless;
//! let (mut producer, mut consumer) = latchless::spsc::ring::<f32>(1024);
//!
//! let mut chunk = producer.write_chunk(256);
//! let (first, second) = chunk.as_mut_slices();
//! first.iter_mut().chain(second).for_each(|sample| *sample = 0.5);
//! chunk.commit_all();
//!
//! let chunk = consumer.read_chunk(100);
//! let (first, second) = chunk.as_slices();
//! assert_eq!(first.iter().chain(second).sum::<f32>(), 50.0);
//! chunk.commit_all();
//! assert_eq!((consumer.len(), producer.free_slots()), (156, 868));
//! ```
//!
//! The ends of a ring of bytes are `std::io`'s `Read` and `Write`, and behave like a non-blocking pipe. In
//! `latchless-core`, that takes the feature `std`.
//!
//! ```
//! # use latchless_core as latchless;
//! use std::io::{ErrorKind, Write};
//!
//! let (mut producer, mut consumer) = latchless::spsc::ring(4);
//! assert_eq!(producer.write(b"latchless")?, 4);
//! assert_eq!(producer.write(b"hless").unwrap_err().kind(), ErrorKind::WouldBlock);
//! drop(producer);
//! assert_eq!(std::io::read_to_string(consumer)?, "latc");
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! An end can go to another thread only if its elements can:
//!
//! ```compile_fail,E0277
//! # use latchless_core as latchless;
//! let (producer, _consumer) = latchless::spsc::ring::<std::rc::Rc<u8>>(1);
//! std::thread::spawn(move || drop(producer));
//! ```

mod consumer;
#[cfg(feature = "std")]
mod io;
mod producer;
mod read_chunk;
mod shared;
mod write_chunk;

pub use consumer::{Batch, Consumer};
pub use producer::Producer;
pub use read_chunk::ReadChunk;
pub use write_chunk::{WriteChunk, WriteChunkUninit};

use core::fmt;
use shared::Side;

/// Makes a ring for `capacity` elements. What is left in it is dropped with the second end.
///
/// The system may give the ring each page of its memory only at the first push there. A thread with a deadline
/// should take a [`resident_ring`].
///
/// # Panics
/// If `capacity` is zero, or too large to allocate.
#[must_use]
#[track_caller]
#[doc(alias("RingBuffer", "rtrb"))]
pub fn ring<T>(capacity: usize) -> (Producer<T>, Consumer<T>) {
    let (producer, consumer) = Side::pair(capacity, false);
    (Producer(producer), Consumer(consumer))
}

/// Like [`ring`], but it writes to every page of the ring's memory now, so that no push has a page fault there.
/// To keep the system from swapping those pages out later, lock them too, as with `mlockall`. A later `fork`
/// brings the faults back, since it makes every page copy-on-write.
///
/// ```
/// # use latchless_core as latchless;
/// let (mut microphone, mut recorder) = latchless::spsc::resident_ring::<f32>(48_000);
/// microphone.push(0.5).unwrap();
/// assert_eq!(recorder.pop(), Some(0.5));
/// ```
///
/// # Panics
/// As `ring` does.
#[must_use]
#[track_caller]
pub fn resident_ring<T>(capacity: usize) -> (Producer<T>, Consumer<T>) {
    let (producer, consumer) = Side::pair(capacity, true);
    (Producer(producer), Consumer(consumer))
}

macro_rules! opaque_debug {
    ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
        impl<T> fmt::Debug for $name<$($lifetime,)? T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_debug!(Producer, Consumer, Batch<'_>, ReadChunk<'_>, WriteChunk<'_>, WriteChunkUninit<'_>);
