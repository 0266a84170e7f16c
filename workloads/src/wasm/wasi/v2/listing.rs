//! The entries of one folder.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::node::NodeId;

/// `.` and `..` have the cookies before it.
pub(super) const FIRST_COOKIE: u64 = 2;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) node: NodeId,
    /// Whether it counts against the task's memory.
    pub(super) is_charged: bool,
}

/// A cookie is a place in the list that stays while other entries come and go. The first reading
/// numbers the entries in the order of their bytes, and later ones are added at the end.
#[derive(Default)]
pub(super) struct Listing {
    by_name: BTreeMap<Arc<str>, (Entry, u64)>,
    order: Option<Box<Order>>,
}

struct Order {
    by_cookie: BTreeMap<u64, (Arc<str>, NodeId)>,
    next_cookie: u64,
}

impl Listing {
    pub(super) fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    pub(super) fn get(&self, name: &str) -> Option<NodeId> {
        self.by_name.get(name).map(|(entry, _)| entry.node)
    }

    /// Returns the entry that had the name, whose place in the list the new one takes.
    pub(super) fn insert(&mut self, name: &str, entry: Entry) -> Option<Entry> {
        let (mut name, mut cookie) = (Arc::from(name), 0);
        if let Some(order) = &mut self.order {
            (name, cookie) = match self.by_name.get_key_value(&name) {
                Some((name, (_, cookie))) => (name.clone(), *cookie),
                None => (name, order.next_cookie),
            };
            order.next_cookie = order.next_cookie.max(cookie + 1);
            order.by_cookie.insert(cookie, (name.clone(), entry.node));
        }
        self.by_name.insert(name, (entry, cookie)).map(|(old, _)| old)
    }

    pub(super) fn remove(&mut self, name: &str) -> Option<Entry> {
        let (entry, cookie) = self.by_name.remove(name)?;
        if let Some(order) = &mut self.order {
            order.by_cookie.remove(&cookie);
        }
        Some(entry)
    }

    /// In the order of their bytes.
    pub(super) fn entries(&self) -> impl Iterator<Item = (&str, Entry)> {
        self.by_name.iter().map(|(name, (entry, _))| (&**name, *entry))
    }

    /// Gives the entries cookies if they have none, and returns the next one.
    pub(super) fn number(&mut self) -> u64 {
        let order = self.order.get_or_insert_with(|| {
            let next_cookie = FIRST_COOKIE + self.by_name.len() as u64;
            let numbered = (FIRST_COOKIE..).zip(&mut self.by_name).map(|(cookie, (name, it))| {
                it.1 = cookie;
                (cookie, (name.clone(), it.0.node))
            });
            Box::new(Order { by_cookie: numbered.collect(), next_cookie })
        });
        order.next_cookie
    }

    /// The numbered entries that have these cookies.
    pub(super) fn within(&self, cookies: Range<u64>) -> impl Iterator<Item = (u64, &str, NodeId)> {
        let rest = self.order.iter().flat_map(move |order| order.by_cookie.range(cookies.start..));
        let found = rest.take_while(move |(cookie, _)| **cookie < cookies.end);
        found.map(|(cookie, (name, node))| (*cookie, &**name, *node))
    }
}
