//! Schedules as textbooks write them: `r1(A) w2(A) c1 a2`.

use std::collections::HashMap;
use std::fmt;

/// A transaction's number.
pub type Tx = u32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Read(String),
    Write(String),
    Commit,
    Abort,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub tx: Tx,
    pub action: Action,
}

impl Step {
    /// What it reads or writes. One with no item ends its transaction.
    pub fn item(&self) -> Option<&str> {
        match &self.action {
            Action::Read(item) | Action::Write(item) => Some(item),
            Action::Commit | Action::Abort => None,
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tx = self.tx;
        f.pad(&match &self.action {
            Action::Read(item) => format!("r{tx}({item})"),
            Action::Write(item) => format!("w{tx}({item})"),
            Action::Commit => format!("c{tx}"),
            Action::Abort => format!("a{tx}"),
        })
    }
}

/// Prints as a message, the text, and a mark under the place.
#[derive(Debug)]
pub struct Mistake {
    message: String,
    text: String,
    /// In characters, from zero.
    column: usize,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { message, text, column } = self;
        write!(f, "error at column {}: {message}\n  {text}\n  {}^", column + 1, " ".repeat(*column))
    }
}

struct Cursor {
    chars: Vec<char>,
    at: usize,
}

impl Cursor {
    fn take_if(&mut self, is_wanted: impl Fn(char) -> bool) -> Option<char> {
        let next = self.chars.get(self.at).copied().filter(|&next| is_wanted(next))?;
        self.at += 1;
        Some(next)
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> String {
        std::iter::from_fn(|| self.take_if(&is_wanted)).collect()
    }

    fn mistake(&self, column: usize, message: String) -> Mistake {
        // A tab or a line break would move the text away from the mark.
        let text = self.chars.iter().map(|&c| if c.is_control() { ' ' } else { c }).collect();
        Mistake { message, text, column }
    }

    fn expected(&self, what: &str) -> Mistake {
        let found = self.chars.get(self.at).map_or("the end".into(), |next| format!("{next:?}"));
        self.mistake(self.at, format!("expected {what}, and found {found}"))
    }

    fn step(&mut self) -> Result<Step, Mistake> {
        let Some(letter) = self.take_if(|c| "rwcaRWCA".contains(c)) else {
            return Err(self.expected("an operation such as r1(A), w1(A), c1 or a1"));
        };
        let tx = self.number()?;
        let action = match letter.to_ascii_lowercase() {
            'r' => Action::Read(self.item()?),
            'w' => Action::Write(self.item()?),
            'c' => Action::Commit,
            _ => Action::Abort,
        };
        Ok(Step { tx, action })
    }

    fn number(&mut self) -> Result<Tx, Mistake> {
        let (start, digits) = (self.at, self.take_while(|c| c.is_ascii_digit()));
        if digits.is_empty() {
            return Err(self.expected("a transaction's number"));
        }
        digits.parse().map_err(|_| self.mistake(start, "this number is too large".into()))
    }

    fn item(&mut self) -> Result<String, Mistake> {
        let close = match self.take_if(|c| "([".contains(c)) {
            Some('(') => ')',
            Some(_) => ']',
            None => return Err(self.expected("'(' or '['")),
        };
        let item = self.take_while(|c| c.is_alphanumeric() || c == '_');
        if item.is_empty() {
            return Err(self.expected("an item's name"));
        }
        self.take_if(|c| c == close)
            .map(|_| item)
            .ok_or_else(|| self.expected(&format!("{close:?}")))
    }
}

/// Reads a schedule. Each transaction that it leaves open commits after its last step.
pub fn parse(text: &str) -> Result<Vec<Step>, Mistake> {
    let mut cursor = Cursor { chars: text.chars().collect(), at: 0 };
    let (mut steps, mut has_ended) = (Vec::new(), HashMap::new());
    loop {
        cursor.take_while(|c| c.is_whitespace() || ",;".contains(c));
        if cursor.at == cursor.chars.len() && !steps.is_empty() {
            break;
        }
        let (start, step) = (cursor.at, cursor.step()?);
        if has_ended.insert(step.tx, step.item().is_none()) == Some(true) {
            return Err(cursor.mistake(start, format!("T{} has already ended", step.tx)));
        }
        steps.push(step);
    }
    let mut backwards = Vec::new();
    for step in steps.into_iter().rev() {
        if has_ended.insert(step.tx, true) == Some(false) {
            backwards.push(Step { tx: step.tx, action: Action::Commit });
        }
        backwards.push(step);
    }
    Ok(backwards.into_iter().rev().collect())
}
