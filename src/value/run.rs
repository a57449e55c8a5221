//! The values of a table's first entries, for as long as their keys count up. They need no hashing.

use super::Val;
use std::ops::{Deref, DerefMut};

pub(super) struct Run {
    values: Vec<Val<'static>>,
    pub first_key: i64,
    /// The same as those of `values`, where native code can find them.
    pub start: *mut Val<'static>,
    pub length: usize,
}

impl Run {
    fn new(mut values: Vec<Val<'static>>, first_key: i64) -> Self {
        Self {
            start: values.as_mut_ptr(),
            length: values.len(),
            values,
            first_key,
        }
    }

    pub fn capacity(&self) -> usize {
        self.values.capacity()
    }

    /// Changes the length or the capacity.
    #[inline(always)]
    pub fn change(&mut self, change: impl FnOnce(&mut Vec<Val<'static>>)) {
        change(&mut self.values);
        (self.start, self.length) = (self.values.as_mut_ptr(), self.values.len());
    }
}

impl Default for Run {
    fn default() -> Self {
        Self::new(Vec::new(), 0)
    }
}

impl Clone for Run {
    fn clone(&self) -> Self {
        Self::new(self.values.clone(), self.first_key)
    }
}

impl Deref for Run {
    type Target = [Val<'static>];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.values
    }
}

impl DerefMut for Run {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.values
    }
}
