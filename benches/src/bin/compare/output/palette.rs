//! Gives each contender one colour, the same on every plot and whichever others run.

use latchless_bench::{Entry, Progress};
use std::collections::HashMap;

pub type Colour = (u8, u8, u8);

/// For this project's main contender, under either of its names, and for no other.
const OURS: Colour = (0, 90, 200);

/// Blues, greens and violets, for contenders that are non-blocking in some workload.
const COOL: [Colour; 9] = [
    (0, 158, 115),
    (86, 180, 233),
    (120, 60, 190),
    (110, 190, 40),
    (0, 40, 110),
    (0, 200, 200),
    (0, 95, 60),
    (165, 150, 245),
    (70, 125, 145),
];

/// Reds, yellows, browns and greys, for those that always block.
const WARM: [Colour; 16] = [
    (0, 0, 0),
    (140, 140, 140),
    (140, 85, 40),
    (235, 165, 0),
    (215, 30, 30),
    (225, 90, 190),
    (245, 120, 30),
    (130, 0, 60),
    (150, 140, 0),
    (250, 150, 150),
    (200, 170, 130),
    (80, 70, 65),
    (255, 20, 110),
    (215, 205, 40),
    (185, 70, 0),
    (175, 115, 135),
];

pub struct Palette(HashMap<&'static str, Colour>);

impl Palette {
    /// There are more contenders than colours that can be told apart. So each takes the first colour
    /// that none of its rivals has, in any workload.
    pub fn new(entries: &[Entry]) -> Self {
        let mut colours = HashMap::from([("latchless", OURS), ("latchless-stm", OURS)]);
        for name in entries.iter().map(|entry| entry.contender) {
            let own: Vec<_> = entries.iter().filter(|entry| entry.contender == name).collect();
            let rivals =
                entries.iter().filter(|other| own.iter().any(|it| it.workload == other.workload));
            let taken: Vec<Colour> =
                rivals.filter_map(|it| colours.get(it.contender).copied()).collect();
            let always_blocks = own.iter().all(|entry| entry.progress == Progress::Blocking);
            let (first, second) =
                if always_blocks { (&WARM[..], &COOL[..]) } else { (&COOL[..], &WARM[..]) };
            let free = first.iter().chain(second).find(|colour| !taken.contains(colour));
            colours.entry(name).or_insert(*free.unwrap_or(&first[0]));
        }
        Self(colours)
    }

    pub fn colour(&self, contender: &str) -> Colour {
        self.0[contender]
    }
}

#[test]
fn rivals_never_share_a_colour() {
    let entries = latchless_bench::entries();
    let palette = Palette::new(&entries);
    for field in entries.chunk_by(|a, b| a.workload == b.workload) {
        let colours = field.iter().map(|entry| palette.colour(entry.contender));
        assert_eq!(std::collections::HashSet::<Colour>::from_iter(colours).len(), field.len());
    }
}
