//! Schedules, and the strings that replay them.

use std::fmt;

/// One decision of a scheduler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Move {
    /// This thread takes its next step, or only goes on if it was paused.
    Run(usize),
    /// This thread stops before the plain code at its start, or after the step that it has just taken.
    Pause(usize),
    /// This thread takes no step until all others have finished.
    Freeze(usize),
    /// The step that has just begun takes this course.
    Anomaly(Anomaly),
}

/// What a step may do that no interleaving explains.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(crate) enum Anomaly {
    /// An access to an atomic misses so many of its latest writes.
    Misses(usize),
    /// A weak CAS fails, or a wait ends, for no reason.
    Spurious,
}

/// Which free block an allocation takes. Allocators differ, and so do the ABAs that they allow.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Reuse {
    #[default]
    Newest,
    Oldest,
}

/// Runs of equal moves. After the last, the default policy decides; see `Options::default`.
///
/// As text: `0x3,0~,1x12,1!` is three steps of thread 0, which is then paused, twelve of thread 1,
/// and then 1 frozen. After a step, `^2` has it miss two writes, and `?` has it fail spuriously.
/// The empty schedule is `-`. In front, `oldest,` stands for `Reuse::Oldest`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Schedule {
    pub(crate) runs: Vec<(Move, usize)>,
    pub(crate) reuse: Reuse,
}

const OLDEST: &str = "oldest,";

impl Schedule {
    pub(crate) fn of(moves: &[Move], reuse: Reuse) -> Self {
        Self { runs: moves.chunk_by(PartialEq::eq).map(|run| (run[0], run.len())).collect(), reuse }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let run = |item: &str| {
            if let Some(thread) = item.trim().strip_suffix('!') {
                return Some((Move::Freeze(thread.parse().ok()?), 1));
            }
            if let Some(thread) = item.trim().strip_suffix('~') {
                return Some((Move::Pause(thread.parse().ok()?), 1));
            }
            if let Some(count) = item.trim().strip_prefix('^') {
                return Some((Move::Anomaly(Anomaly::Misses(count.parse().ok()?)), 1));
            }
            if item.trim() == "?" {
                return Some((Move::Anomaly(Anomaly::Spurious), 1));
            }
            let (thread, count) = item.trim().split_once('x')?;
            Some((Move::Run(thread.parse().ok()?), count.parse().ok()?))
        };
        let (text, reuse) = match text.trim().strip_prefix(OLDEST) {
            Some(rest) => (rest, Reuse::Oldest),
            None => (text.trim(), Reuse::Newest),
        };
        let runs = if text == "-" {
            Vec::new()
        } else {
            text.split(',').map(run).collect::<Option<_>>()?
        };
        Some(Self { runs, reuse })
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let runs = self.runs.iter().map(|run| match run {
            (Move::Run(thread), count) => format!("{thread}x{count}"),
            (Move::Pause(thread), _) => format!("{thread}~"),
            (Move::Freeze(thread), _) => format!("{thread}!"),
            (Move::Anomaly(Anomaly::Misses(count)), _) => format!("^{count}"),
            (Move::Anomaly(Anomaly::Spurious), _) => "?".into(),
        });
        if self.reuse == Reuse::Oldest {
            f.write_str(OLDEST)?;
        }
        if self.runs.is_empty() {
            f.write_str("-")
        } else {
            f.write_str(&Vec::from_iter(runs).join(","))
        }
    }
}

#[test]
fn text_round_trips_and_nonsense_is_rejected() {
    for text in ["-", "0x3", "0x3,0~,1x12,1!", "oldest,-", "oldest,1~,0x1", "0x1,^2,0x1,?"] {
        assert_eq!(Schedule::parse(text).unwrap().to_string(), text);
    }
    for text in ["", "0", "0x", "x1", "0x1,", "!", "0x-1", "~", "oldest,", "^", "1?"] {
        assert_eq!(Schedule::parse(text), None, "{text}");
    }
}
