//! Parts of a transaction that can be undone by themselves.

use super::transaction::Transaction;
use super::write_log::Mark;

impl Transaction {
    /// Runs `f`, and undoes its writes and actions if it returns an error.
    pub(crate) fn branch<T, E>(
        &mut self,
        f: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.use_rare();
        let (mark, actions) = (self.log.begin_branch(), self.rare.actions.len());
        let journal = self.rare.journal.mark();
        let result = f(self);
        if result.is_err() {
            self.rare.journal.roll_back(journal);
        }
        self.end_branch(mark, actions, result.is_ok());
        result
    }

    fn end_branch(&mut self, mark: Mark, actions: usize, keeps_writes: bool) {
        if keeps_writes {
            self.log.keep_branch(mark);
        } else {
            for read in self.log.reads_since(mark) {
                self.log_read(read.var, read.stamp);
            }
            let before = self.logged();
            self.log.roll_back(mark);
            if self.logged() < before {
                self.rare.journal.has_lost_count.set(true);
            }
            self.rare.actions.roll_back(actions);
        }
        self.limit_discarded();
    }
}
