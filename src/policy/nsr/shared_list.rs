//! A list that directories share with their ancestors.

use std::sync::Arc;

pub struct SharedList<T>(Option<Arc<(T, SharedList<T>)>>);

impl<T> SharedList<T> {
    pub fn push(&mut self, item: T) {
        *self = Self(Some(Arc::new((item, std::mem::take(self)))));
    }

    /// The last pushed comes first.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        std::iter::successors(self.0.as_deref(), |(_, rest)| rest.0.as_deref())
            .map(|(item, _)| item)
    }
}

impl<T> Default for SharedList<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for SharedList<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// In a loop, since a chain may be as long as a tree is deep.
impl<T> Drop for SharedList<T> {
    fn drop(&mut self) {
        while let Some((_, mut rest)) = self.0.take().and_then(Arc::into_inner) {
            self.0 = rest.0.take();
        }
    }
}
