//! Which channels run which workloads.
//!
//! A guarantee here is that of `try_send` and `try_recv`.

use super::{Field, cas2, enter};
use crate::Progress::{Blocking, LockFree};
use crate::contenders::channels::{Buffered, Crossbeam, Crossfire, Flume, Kanal, OurChannel, Std};
use crate::contenders::selects::Counted;
use crate::entry::Run;
use crate::workloads::channel::Receivers::{One, TheRest};
use crate::workloads::channel::{
    Record, pairs, ping_pong, replies, slow_stream, timeouts, traffic,
};
use crate::workloads::select::selects;
use crate::{BASELINE, Entry, Work};

/// Lists `$run` with `$channel` standing for each type. Ours is first, and the peers are all blocking.
macro_rules! field {
    ($progress:expr, |$channel:ident| $run:expr, $($name:expr => $ty:ty),*) => {{
        let mut field: Field = vec![$({
            type $channel = $ty;
            ($name, Blocking, $run as Run)
        }),*];
        field[0].1 = $progress;
        field
    }};
}

pub(super) fn threads() -> Vec<Entry> {
    macro_rules! each {
        ($progress:expr, |$channel:ident| $run:expr) => {
            field!($progress, |$channel| $run,
                "latchless" => OurChannel,
                "crossbeam-channel" => Crossbeam,
                "kanal" => Kanal,
                "crossfire" => Crossfire,
                "flume" => Flume,
                "std-mpsc" => Std,
                BASELINE => Buffered
            )
        };
    }
    macro_rules! rendezvous {
        (|$channel:ident| $run:expr) => {
            each!(Blocking, |$channel| $run).into_iter().filter(|it| it.0 != "crossfire").collect()
        };
    }
    macro_rules! records {
        ($progress:expr, $capacity:expr) => {
            field!($progress, |C| (|it| traffic::<C>(it, $capacity, TheRest)),
                "latchless" => OurChannel<Record>,
                "crossbeam-channel" => Crossbeam<Record>,
                "kanal" => Kanal<Record>,
                "crossfire" => Crossfire<Record>,
                BASELINE => Buffered<Record>
            )
        };
    }
    macro_rules! selecting {
        ($len:literal) => {
            field!(Blocking, |C| selects::<C, $len>,
                "latchless" => [OurChannel; $len],
                "crossbeam-channel" => [Crossbeam; $len],
                BASELINE => Counted<$len>
            )
        };
    }
    let workloads = vec![
        ("channel-unbounded", 2, each!(LockFree, |C| (|it| traffic::<C>(it, None, TheRest)))),
        ("channel-unbounded-fan-in", 4, each!(LockFree, |C| (|it| traffic::<C>(it, None, One)))),
        ("channel-1024", 2, each!(cas2(), |C| (|it| traffic::<C>(it, Some(1024), TheRest)))),
        ("channel-1024-fan-in", 4, each!(cas2(), |C| (|it| traffic::<C>(it, Some(1024), One)))),
        ("channel-records", 2, records!(LockFree, None)),
        ("channel-records-1024", 2, records!(cas2(), Some(1024))),
        ("channel-select-2", 1, selecting!(2)),
        ("channel-select-8", 1, selecting!(8)),
        ("channel-reply", 1, each!(LockFree, |C| (|it| replies::<C>(it, None)))),
        ("channel-reply-1", 1, each!(cas2(), |C| (|it| replies::<C>(it, Some(1))))),
        ("channel-one-slot", 2, each!(cas2(), |C| (|it| traffic::<C>(it, Some(1), TheRest)))),
        ("channel-rendezvous", 2, rendezvous!(|C| (|it| traffic::<C>(it, Some(0), TheRest)))),
        ("channel-pairs", 1, each!(cas2(), |C| pairs::<C>)),
        ("channel-ping-pong", 2, each!(LockFree, |C| (|it| ping_pong::<C>(it, None)))),
        ("channel-ping-pong-1", 2, each!(cas2(), |C| (|it| ping_pong::<C>(it, Some(1))))),
        ("channel-ping-pong-0", 2, rendezvous!(|C| (|it| ping_pong::<C>(it, Some(0))))),
        ("channel-timeout", 2, each!(LockFree, |C| timeouts::<C>)),
        ("channel-slow", 2, each!(LockFree, |C| slow_stream::<C>)),
    ];
    enter(&[Work::None], workloads)
}

#[cfg(feature = "tokio")]
pub(super) fn tasks() -> Vec<Entry> {
    use crate::contenders::async_channels::{AsyncCrossfire, Smol, TokioBuffer};
    use crate::workloads::tasks::traffic;

    macro_rules! each {
        ($progress:expr, $capacity:expr, $receivers:expr) => {
            field!($progress, |C| (|it| traffic::<C>(it, $capacity, $receivers)),
                "latchless" => OurChannel,
                "async-channel" => Smol,
                "kanal" => Kanal,
                "crossfire" => AsyncCrossfire,
                "flume" => Flume,
                BASELINE => TokioBuffer
            )
        };
    }
    let workloads = vec![
        ("tokio-unbounded", 2, each!(LockFree, None, TheRest)),
        ("tokio-unbounded-fan-in", 4, each!(LockFree, None, One)),
        ("tokio-1024", 2, each!(cas2(), Some(1024), TheRest)),
        ("tokio-1024-fan-in", 4, each!(cas2(), Some(1024), One)),
    ];
    enter(&[Work::None], workloads)
}

#[cfg(not(feature = "tokio"))]
pub(super) fn tasks() -> Vec<Entry> {
    Vec::new()
}
