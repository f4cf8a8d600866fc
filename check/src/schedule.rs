//! Schedules, and the strings that replay them.

use std::fmt;

/// One decision of a scheduler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Move {
    /// This thread takes its next step.
    Run(usize),
    /// This thread takes no step until all others have finished.
    Freeze(usize),
}

/// Runs of equal moves. After the last, the default policy decides; see `Options::default`.
///
/// As text: `0x3,1x12,0!` is three steps of thread 0, twelve of thread 1, and then 0 frozen. The
/// empty schedule is `-`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Schedule(pub(crate) Vec<(Move, usize)>);

impl Schedule {
    pub(crate) fn of(moves: &[Move]) -> Self {
        Self(moves.chunk_by(PartialEq::eq).map(|run| (run[0], run.len())).collect())
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let run = |item: &str| match item.trim().strip_suffix('!') {
            Some(thread) => Some((Move::Freeze(thread.parse().ok()?), 1)),
            None => {
                let (thread, count) = item.trim().split_once('x')?;
                Some((Move::Run(thread.parse().ok()?), count.parse().ok()?))
            }
        };
        if text.trim() == "-" {
            Some(Self::default())
        } else {
            text.split(',').map(run).collect::<Option<_>>().map(Self)
        }
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let runs = self.0.iter().map(|run| match run {
            (Move::Run(thread), count) => format!("{thread}x{count}"),
            (Move::Freeze(thread), _) => format!("{thread}!"),
        });
        if self.0.is_empty() {
            f.write_str("-")
        } else {
            f.write_str(&Vec::from_iter(runs).join(","))
        }
    }
}

#[test]
fn text_round_trips_and_nonsense_is_rejected() {
    for text in ["-", "0x3", "0x3,1x12,0!"] {
        assert_eq!(Schedule::parse(text).unwrap().to_string(), text);
    }
    for text in ["", "0", "0x", "x1", "0x1,", "!", "0x-1"] {
        assert_eq!(Schedule::parse(text), None, "{text}");
    }
}
