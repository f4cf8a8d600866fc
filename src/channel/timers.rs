//! Receivers whose messages come from the clock.

use super::receiver::Receiver;
use super::shared::{Flavor, Shared};
use super::timer::Timer;
use std::time::{Duration, Instant};

/// Makes a receiver that gets one message after `duration`: the time at which that was due.
///
/// A timer hangs up only if it is closed. A thread that waits for one sleeps with a timeout. Tasks that do are woken by one background
/// thread, which ends within a tenth of a second once nobody waits for their timers.
///
/// ```
/// use latchless::channel::{after, select, unbounded};
/// use std::time::Duration;
///
/// let (_sender, quiet) = unbounded::<u8>();
/// select! {
///     recv(quiet) -> _ => unreachable!(),
///     recv(after(Duration::from_millis(1))) -> _ => println!("timed out"),
/// }
/// pollster::block_on(after(Duration::from_millis(1)).recv_async()).unwrap();
/// ```
#[must_use]
pub fn after(duration: Duration) -> Receiver<Instant> {
    timer(Instant::now().checked_add(duration), None)
}

/// Like [`after`], for the time `when`.
///
/// ```
/// let when = std::time::Instant::now() + std::time::Duration::from_millis(1);
/// assert_eq!(latchless::channel::at(when).recv(), Ok(when));
/// ```
#[must_use]
pub fn at(when: Instant) -> Receiver<Instant> {
    timer(Some(when), None)
}

/// Like [`after`], with a message for every `period`.
///
/// Ticks do not drift, and do not pile up. If one is received over 5 ms or half a period late, the next is due a whole
/// period after that.
///
/// ```
/// use std::time::{Duration, Instant};
///
/// let (start, period) = (Instant::now(), Duration::from_millis(1));
/// let third = latchless::channel::tick(period).iter().nth(2).unwrap();
/// assert!(third >= start + 3 * period);
/// ```
#[must_use]
pub fn tick(period: Duration) -> Receiver<Instant> {
    timer(Instant::now().checked_add(period), Some(period))
}

/// Makes a receiver that gets no message, and no hang-up unless it is closed. It switches an arm of a select off.
///
/// ```
/// use latchless::channel::{after, never, select, unbounded};
/// use std::time::Duration;
///
/// let ((sender, receiver), timeout) = (unbounded(), None::<Duration>);
/// sender.send('a').unwrap();
/// select! {
///     recv(receiver) -> message => assert_eq!(message, Ok('a')),
///     recv(timeout.map_or_else(never, after)) -> _ => unreachable!(),
/// }
/// ```
#[must_use]
pub fn never<T>() -> Receiver<T> {
    alone(|| Flavor::Never)
}

fn timer(first: Option<Instant>, period: Option<Duration>) -> Receiver<Instant> {
    let timer = Timer::new(first, period);
    alone(|| Flavor::Timer(timer, |channel| channel))
}

/// The channel counts a sender, which is never dropped.
#[inline(always)]
fn alone<T>(flavor: impl FnOnce() -> Flavor<T>) -> Receiver<T> {
    let [shared] = Shared::new(flavor);
    Receiver { shared }
}
