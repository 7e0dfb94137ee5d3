//! The tree of open scopes.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;
use std::sync::Arc;

use crate::route::record::{LocalInbox, ScopeId};

pub(super) struct Scope {
    parent: Option<ScopeId>,
    children: BTreeSet<ScopeId>,
    pub records: BTreeSet<u64>,
    pub inbox: Option<Arc<LocalInbox>>,
}

#[derive(Default)]
pub(super) struct Scopes {
    opened: u64,
    open: BTreeMap<ScopeId, Scope>,
}

impl Scopes {
    /// `None` if the parent is closed.
    pub fn open(
        &mut self,
        parent: Option<ScopeId>,
        inbox: Option<Arc<LocalInbox>>,
    ) -> Option<ScopeId> {
        let id = ScopeId(NonZeroU64::MIN.saturating_add(self.opened));
        self.opened += 1;
        if let Some(parent) = parent {
            self.open.get_mut(&parent)?.children.insert(id);
        }
        let (children, records) = Default::default();
        self.open.insert(id, Scope { parent, children, records, inbox });
        Some(id)
    }

    pub fn is_open(&self, id: ScopeId) -> bool {
        self.open.contains_key(&id)
    }

    pub fn records(&mut self, id: Option<ScopeId>) -> Option<&mut BTreeSet<u64>> {
        self.open.get_mut(&id?).map(|scope| &mut scope.records)
    }

    /// A scope and all of its descendants.
    pub fn within(&self, id: ScopeId) -> impl Iterator<Item = &Scope> {
        let mut pending = vec![id];
        std::iter::from_fn(move || {
            let scope = self.open.get(&pending.pop()?)?;
            pending.extend(&scope.children);
            Some(scope)
        })
    }

    /// Takes a scope and all of its descendants out of the tree.
    pub fn close(&mut self, id: ScopeId) -> Vec<Scope> {
        let (mut closed, mut pending) = (Vec::new(), vec![id]);
        while let Some(id) = pending.pop() {
            let Some(scope) = self.open.remove(&id) else { continue };
            if let Some(parent) = scope.parent.and_then(|parent| self.open.get_mut(&parent)) {
                parent.children.remove(&id);
            }
            pending.extend(&scope.children);
            closed.push(scope);
        }
        closed
    }

    pub fn close_all(&mut self) -> impl Iterator<Item = Scope> + use<> {
        std::mem::take(&mut self.open).into_values()
    }
}
