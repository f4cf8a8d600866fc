//! Which path is in use, and why.
//!
//! The atomics here are `std`'s and `Relaxed`: each is a whole answer, and orders nothing.

use super::{hle, instructions};
use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Bits of CPUID leaf 7: two of EBX, and one of EDX.
const HLE: u32 = 1 << 4;
pub(super) const RTM: u32 = 1 << 11;
const RTM_ALWAYS_ABORT: u32 = 1 << 11;

/// How the locks of this module work just now. It prints as a sentence; see [`path`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Path {
    /// They try hardware transactions first.
    Rtm,
    /// They only take their fallback locks.
    Fallback(Reason),
}

/// Why there are no hardware transactions.
///
/// ```
/// use latchless::elision::{Path, Reason, path};
///
/// if path() == Path::Fallback(Reason::AlwaysAborts) {
///     println!("the microcode has turned RTM off");
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The architecture is not x86-64.
    Architecture,
    /// The processor has no RTM, or its microcode or the kernel hides it.
    NoRtm,
    /// The processor has the instructions, but says that every transaction aborts.
    AlwaysAborts,
    /// [`set_enabled`] or the environment has turned them off.
    Disabled,
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rtm => "RTM",
            Self::Fallback(Reason::Architecture) => "fallback: not x86-64",
            Self::Fallback(Reason::NoRtm) => "fallback: no RTM",
            Self::Fallback(Reason::AlwaysAborts) => "fallback: RTM always aborts",
            Self::Fallback(Reason::Disabled) => "fallback: turned off",
        })
    }
}

struct Hardware {
    path: Path,
    has_hle: bool,
}

static HARDWARE: OnceLock<Hardware> = OnceLock::new();
/// Set once it is known that no transaction will ever run. It is all that a lock's fast path reads.
static NEVER: AtomicBool = AtomicBool::new(false);
static ENABLED: AtomicBool = AtomicBool::new(true);

fn hardware() -> &'static Hardware {
    HARDWARE.get_or_init(|| {
        let features = instructions::features();
        let path = match features {
            None => Path::Fallback(Reason::Architecture),
            Some((_, edx)) if edx & RTM_ALWAYS_ABORT != 0 => Path::Fallback(Reason::AlwaysAborts),
            Some((ebx, _)) if ebx & RTM == 0 => Path::Fallback(Reason::NoRtm),
            Some(_) if std::env::var_os("LATCHLESS_NO_ELISION").is_some() => {
                Path::Fallback(Reason::Disabled)
            }
            Some(_) => Path::Rtm,
        };
        NEVER.store(path != Path::Rtm, Relaxed);
        let claims_hle =
            features.is_some_and(|(ebx, edx)| ebx & HLE != 0 && edx & RTM_ALWAYS_ABORT == 0);
        // SAFETY: CPUID advertises HLE.
        Hardware { path, has_hle: claims_hle && unsafe { hle::is_honoured() } }
    })
}

/// Whether a transaction could be running. Unlike [`path`], this never changes.
#[inline]
pub(super) fn has_rtm() -> bool {
    #[inline(never)]
    fn look() -> bool {
        hardware().path == Path::Rtm
    }
    !NEVER.load(Relaxed) && look()
}

#[inline]
pub(super) fn is_enabled() -> bool {
    ENABLED.load(Relaxed)
}

/// Says whether locks are elided, and if not, why. The processor is asked once.
///
/// ```
/// use latchless::elision::{Path, path, set_enabled};
///
/// set_enabled(false);
/// assert!(matches!(path(), Path::Fallback(_)));
/// ```
#[must_use]
pub fn path() -> Path {
    match hardware().path {
        Path::Rtm if !is_enabled() => Path::Fallback(Reason::Disabled),
        path => path,
    }
}

/// Turns RTM off or on again for the whole process, at any time. Running transactions go on.
/// [`path`] has an example.
///
/// The environment variable `LATCHLESS_NO_ELISION`, with any value, turns it off for good. Reading it
/// allocates, so a program whose global allocator takes an elided lock must call this instead.
pub fn set_enabled(enabled: bool) {
    ENABLED.store(enabled, Relaxed);
}

/// Whether the processor acts on the prefixes of an [`HleMutex`](super::HleMutex). Some advertise HLE and
/// ignore them, so this goes by whether a lock of its own was really elided.
///
/// ```
/// let kind = if latchless::elision::has_hle() { "elided" } else { "a spin lock" };
/// println!("an HleMutex is {kind} here");
/// ```
#[must_use]
pub fn has_hle() -> bool {
    hardware().has_hle
}
