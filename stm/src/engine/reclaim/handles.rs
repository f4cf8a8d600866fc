//! What keeps a variable alive: a counted handle to one, or the only handle to a row of them.

use super::local::Local;
use crate::engine::variables::{DeadVars, Kind, Value, Var, VarPtr, Words};
use std::ops::Deref;
use std::ptr::NonNull;

/// A counted handle to a variable. An `Arc` would free it at once, under the logs that point to it.
#[derive(PartialEq)]
pub(crate) struct VarRef(VarPtr);

impl VarRef {
    #[inline]
    pub(crate) fn new(value: Value, tail: &[u64]) -> Self {
        Self(Var::allocate(value, tail))
    }

    /// Makes another handle, unless the last has gone.
    ///
    /// # Safety
    /// `var` came from [`ptr`](Self::ptr), and is valid.
    pub(crate) unsafe fn revive(var: VarPtr) -> Option<Self> {
        // SAFETY: as the caller says.
        unsafe { var.get() }.try_add_handle().then(|| Self(var))
    }

    #[inline]
    pub(crate) fn ptr(&self) -> VarPtr {
        self.0
    }

    /// Shows `f` the latest committed value.
    ///
    /// # Safety
    /// The variable holds a `T`.
    #[inline]
    pub(crate) unsafe fn peek<T: 'static, R>(&self, f: impl FnOnce(&T) -> R) -> R {
        let (kind, mut words) = (Kind::of::<T>(), Words::new());
        let local = kind.is_boxed().then(Local::current);
        let _pin = local.as_ref().map(|local| local.pins.pin_for_scope());
        // SAFETY: it holds a `T`. The handle keeps the current box alive, and the pin a replaced one.
        f(unsafe {
            let (bits, _) = self.load(words.tail(kind));
            words.unpack(bits, kind)
        })
    }
}

impl Deref for VarRef {
    type Target = Var;

    #[inline]
    fn deref(&self) -> &Var {
        // SAFETY: this is a handle.
        unsafe { self.0.get() }
    }
}

impl Clone for VarRef {
    #[inline]
    fn clone(&self) -> Self {
        self.add_handle();
        Self(self.0)
    }
}

impl Drop for VarRef {
    #[inline]
    fn drop(&mut self) {
        if self.remove_handle() {
            // This was the last handle.
            drop(Row(NonNull::slice_from_raw_parts(self.0.0, 1)));
        }
    }
}

/// The only handle to some variables in one allocation.
pub(crate) struct Row(NonNull<[Var]>);

impl FromIterator<Value> for Row {
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        let one_word = |value: &Value| assert!(value.kind.tail_len() == 0);
        let vars: Box<[Var]> = values.into_iter().inspect(one_word).map(Var::new).collect();
        assert!(!vars.is_empty());
        Self(Box::leak(vars).into())
    }
}

impl Row {
    pub(crate) fn into_raw(self) -> NonNull<[Var]> {
        std::mem::ManuallyDrop::new(self).0
    }

    /// # Safety
    /// `vars` is from `into_raw`, and the caller owns it.
    pub(crate) unsafe fn from_raw(vars: NonNull<[Var]>) -> Self {
        Self(vars)
    }
}

impl Deref for Row {
    type Target = [Var];

    #[inline]
    fn deref(&self) -> &[Var] {
        // SAFETY: this is their handle.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for Row {
    #[cold]
    fn drop(&mut self) {
        let local = Local::current();
        // SAFETY: every borrow of a value borrows a handle too, so the values need not wait for anyone. The
        // variables were this handle's, and no new attempt finds them.
        unsafe {
            local.discard(self.iter().filter_map(Var::take));
            local.bury(DeadVars::new(self.0));
        }
        local.tidy_after_drop();
    }
}
