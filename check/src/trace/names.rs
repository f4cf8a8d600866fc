//! Names for cells and addresses, so that a trace reads like the source and is the same on every run.
//!
//! While a schedule runs, text has a placeholder for each cell and raw numbers for addresses. Both are
//! replaced only if a trace is wanted.

use super::source::{Sources, allocation_site};
use crate::place::short;
use crate::record::{Label, MARK, Names};
use std::collections::BTreeMap;

/// A decimal number is taken for an address if it is this close to a cell's.
const NEAR: usize = 1 << 28;

/// Replaces placeholders and addresses, in the order in which a reader meets them.
pub(super) struct Namer<'a> {
    names: &'a Names,
    sources: Sources,
    given: BTreeMap<usize, String>,
    cells: BTreeMap<usize, String>,
    /// How many cells have each name.
    uses: BTreeMap<String, usize>,
    /// The number of each one's letter.
    pub(super) addresses: BTreeMap<usize, usize>,
    /// The named blocks' numbers.
    pub(super) allocations: Vec<usize>,
    /// Where the named things were made.
    pub(super) legend: Vec<String>,
}

impl<'a> Namer<'a> {
    pub(super) fn new(names: &'a Names) -> Self {
        let (mut sources, cells, uses, addresses, allocations, legend) = Default::default();
        let given = super::given::assign(names, &mut sources);
        Self { names, sources, given, cells, uses, addresses, allocations, legend }
    }

    pub(super) fn resolve(&mut self, text: &str) -> String {
        let mut resolved = String::new();
        for (index, part) in text.split(MARK).enumerate() {
            let cell = part.parse().ok().filter(|_| index % 2 == 1).and_then(|it| self.cell(it));
            resolved += &cell.unwrap_or_else(|| self.name_addresses(part));
        }
        resolved
    }

    fn cell(&mut self, index: usize) -> Option<String> {
        if let Some(name) = self.cells.get(&index) {
            return Some(name.clone());
        }
        let (names, label) = (self.names, self.names.labels.get(index)?.as_ref()?);
        let word = self.sources.receiver(label.first_use?);
        let given = label.given.clone().or_else(|| self.given.get(&index).cloned());
        let block = names.block(label.address).filter(|_| !label.noun.is_empty());
        let owner = label.node.clone().or_else(|| block.map(|it| self.letter(it.memory.start)));
        let place = short(label.made.or(label.first_use)?);
        let own = given.clone().or(word).unwrap_or_else(|| format!("{}@{place}", label.noun));
        let base = owner.map_or(own.clone(), |owner| format!("{owner}.{own}"));

        let is_exact =
            label.node.is_some() || given.as_ref().is_some_and(|it| !it.contains(['|', '?']));
        let uses = self.uses.entry(base.clone()).or_default();
        *uses += 1;
        let name = if is_exact || *uses == 1 { base } else { format!("{base}#{uses}") };
        if given.is_none() && label.node.is_none() {
            let made = label.made.map(short).or_else(|| self.sources.making(label.first_use?));
            let state = names.state.as_ref().filter(|(state, _)| state.contains(&label.address));
            self.legend.extend(match (made, state) {
                (Some(made), _) => Some(format!("{name} was made at {made}")),
                (None, Some((_, made))) => {
                    Some(format!("{name} was made by the set-up at {}", short(made)))
                }
                (None, None) => None,
            });
        }
        self.cells.insert(index, name.clone());
        Some(name)
    }

    fn letter(&mut self, address: usize) -> String {
        if let Some(&index) = self.addresses.get(&address) {
            return letters(index);
        }
        let letter = letters(self.addresses.len());
        self.addresses.insert(address, self.addresses.len());
        if let Some(block) = self.names.block(address) {
            self.allocations.push(block.number);
            let site = block.backtrace.as_deref().and_then(allocation_site);
            let site = site.map_or(String::new(), |site| format!(", allocated at {site}"));
            self.legend.push(format!("{letter} is a block of {} bytes{site}", block.memory.len()));
        }
        letter
    }

    /// Replaces `0x7f3a5c000b70`, or the same in decimal, by `*A`, or by `*A+1` if it has a tag.
    fn name_addresses(&mut self, text: &str) -> String {
        let mut named = String::new();
        let is_part = |c: char| c.is_ascii_alphanumeric();
        for piece in text.split_inclusive(|c| !is_part(c)) {
            let word = piece.trim_end_matches(|c| !is_part(c));
            match self.base(word) {
                Some((base, 0)) => named += &format!("*{}", self.letter(base)),
                Some((base, offset)) => named += &format!("*{}+{offset}", self.letter(base)),
                None => named += word,
            }
            named += &piece[word.len()..];
        }
        named
    }

    /// If `word` is an address: that of what it points into, and how far.
    fn base(&self, word: &str) -> Option<(usize, usize)> {
        let hex = word.strip_prefix("0x").filter(|digits| digits.len() >= 6);
        let address = hex.map_or(word.parse(), |digits| usize::from_str_radix(digits, 16)).ok()?;
        let aligned = address & !7;
        let is_near = |label: &Label| label.address != 0 && label.address.abs_diff(address) < NEAR;
        let base = match self.names.block(address) {
            Some(block) => block.memory.start,
            None if self.addresses.contains_key(&aligned) => aligned,
            None if hex.is_some() => address,
            None if address > NEAR && self.names.labels.iter().flatten().any(is_near) => aligned,
            None => return None,
        };
        Some((base, address - base))
    }
}

/// A, B, ..., Z, AA, AB, ...
pub(crate) fn letters(index: usize) -> String {
    let last = char::from(b'A' + (index % 26) as u8);
    (index / 26).checked_sub(1).map_or(String::new(), letters) + &last.to_string()
}

#[test]
fn letters_go_on_past_z() {
    assert_eq!([0, 25, 26, 27, 701, 702].map(letters), ["A", "Z", "AA", "AB", "ZZ", "AAA"]);
}
