//! Where one end of the queue stands, in a word.
//!
//! ```text
//! | 52 bits: slots passed since the queue began | 12 bits: slots left in this segment |
//! ```
//!
//! The count wraps, so positions are compared by their distance. One comes round again only after 2^52
//! operations, which take most of a year at full speed. The highest value of the low bits says that the tail is *sealed*.

const LEFT_BITS: u32 = 12;
const LEFT_MASK: u64 = (1 << LEFT_BITS) - 1;
/// Adds one to the count, and takes one from the slots left.
const STEP: u64 = (1 << LEFT_BITS) - 1;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Position(pub(super) u64);

impl Position {
    /// The most slots that a segment can have.
    pub(super) const MOST_LEFT: usize = LEFT_MASK as usize - 1;

    /// The slots passed, modulo 2^52.
    pub(super) fn count(self) -> u64 {
        self.0 >> LEFT_BITS
    }

    /// With none left, the end is at a *boundary*, and has to move to the next segment.
    #[inline]
    pub(super) fn left(self) -> usize {
        (self.0 & LEFT_MASK) as usize
    }

    /// Whether a slot can be claimed here: it is neither a boundary nor sealed.
    #[inline]
    pub(super) fn has_slot(self) -> bool {
        (1..=Self::MOST_LEFT).contains(&self.left())
    }

    /// The same count, at which the tail then stays for good.
    pub(super) fn sealed(self) -> Self {
        Self(self.0 | LEFT_MASK)
    }

    pub(super) fn is_sealed(self) -> bool {
        self == self.sealed()
    }

    /// The next position in this segment, which must have a slot left.
    #[inline]
    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(STEP))
    }

    /// The boundary after this segment.
    #[inline]
    pub(super) fn end(self) -> Self {
        Self(self.0.wrapping_add(self.left() as u64 * STEP))
    }

    /// The start of a segment of `len` slots that follows this boundary.
    pub(super) fn with_left(self, len: usize) -> Self {
        Self(self.0 | len as u64)
    }

    /// How many slots `later` is ahead; negative if it is behind.
    #[inline]
    pub(super) fn slots_to(self, later: Self) -> i64 {
        (later.0 | LEFT_MASK).wrapping_sub(self.0 | LEFT_MASK) as i64 >> LEFT_BITS
    }
}

#[test]
fn distances_survive_the_wrap() {
    let start = Position(u64::MAX - LEFT_MASK).with_left(3);
    let third = start.next().next();
    assert_eq!((start.slots_to(third), third.slots_to(start), third.left()), (2, -2, 1));
    assert!(third.next() == start.end() && third.end() == start.end());
}
