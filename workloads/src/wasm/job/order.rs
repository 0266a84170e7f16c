//! Puts a job file's tasks in an order in which each follows those that it reads.

use std::collections::BTreeMap;

use super::syntax::{Document, Name, TaskTable, Text};
use crate::Error;

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    Open,
    Closed,
}

/// Otherwise the order of the file is kept. Names that are not tasks are left for the caller.
pub(super) fn topological<'a>(
    document: &'a Document,
    text: &Text,
) -> Result<Vec<(&'a Name, &'a TaskTable)>, Error> {
    let mut written: Vec<(&Name, &TaskTable)> = document.tasks.iter().collect();
    written.sort_by_key(|(name, _)| name.span().start);
    let mut visits: BTreeMap<&Name, Visit> = BTreeMap::new();
    let mut order = Vec::with_capacity(written.len());
    for (name, table) in written {
        if visits.contains_key(name) {
            continue;
        }
        visits.insert(name, Visit::Open);
        // An explicit stack, because a path may be as long as the file.
        let mut path = vec![(name, table, table.reads().into_iter())];
        while let Some((name, table, unvisited)) = path.last_mut() {
            let Some(input) = unvisited.next() else {
                visits.insert(name, Visit::Closed);
                order.push((*name, *table));
                path.pop();
                continue;
            };
            match (visits.get(input), document.tasks.get_key_value(input)) {
                (Some(Visit::Open), _) => {
                    let members =
                        path.iter().map(|entry| entry.0).skip_while(|name| *name != input);
                    return Err(text.error(input.span(), cycle(members.chain([input]).collect())));
                }
                (None, Some((name, table))) => {
                    visits.insert(name, Visit::Open);
                    path.push((name, table, table.reads().into_iter()));
                }
                _ => {}
            }
        }
    }
    Ok(order)
}

fn cycle(members: Vec<&Name>) -> String {
    let mut names: Vec<&str> = members.into_iter().map(|name| name.get_ref().as_str()).collect();
    if names.len() > 10 {
        names.splice(7..names.len() - 2, ["..."]);
    }
    format!("the tasks form a cycle, each reading the next: {}", names.join(" -> "))
}
