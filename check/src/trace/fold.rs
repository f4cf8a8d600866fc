//! Finds the rows that only repeat those before them.

use crate::record::Row;

/// The longest round of a loop that is looked for, and the fewest rounds worth folding.
const LONGEST_ROUND: usize = 32;
const FEWEST_ROUNDS: usize = 3;

/// Rows that stand for themselves, `rounds` times over.
pub(super) struct Fold {
    pub(super) rows: std::ops::Range<usize>,
    pub(super) rounds: usize,
}

/// Splits `rows` into folds. A row that `is_special` is never hidden in one.
pub(super) fn fold(rows: &[Row], is_special: impl Fn(usize) -> bool) -> Vec<Fold> {
    let key = |row: usize| (rows[row].thread, rows[row].place, &rows[row].text, &rows[row].state);
    let (mut folds, mut start) = (Vec::new(), 0);
    while start < rows.len() {
        let mut best = Fold { rows: start..start + 1, rounds: 1 };
        for len in 1..=LONGEST_ROUND {
            let repeats = |&row: &usize| key(row) == key(row - len) && !is_special(row);
            let rounds = 1 + (start + len..rows.len()).take_while(repeats).count() / len;
            if rounds >= FEWEST_ROUNDS && rounds * len > best.rounds * best.rows.len() {
                best = Fold { rows: start..start + len, rounds };
            }
        }
        start += best.rounds * best.rows.len();
        folds.push(best);
    }
    folds
}
