//! Matches what was lost with what was reported. A caller's result belongs to one event, and the
//! ledger has ticked it off already. The other reports name only a handler, so they are counted.

use kevent_manager::Unfinished;

use super::ledger::{Debt, Ledger, Progress, SPAWNER, name};
use super::note::type_name;

fn first_number(text: &str) -> Option<usize> {
    text.split([' ', '(']).find_map(|word| word.parse().ok())
}

impl Ledger {
    /// Takes in the warnings of one poll, or of one drop.
    pub fn read_log(&mut self, lines: &[String]) {
        let mut dropped = std::mem::take(&mut self.dropped);
        for line in lines.iter().filter(|line| line.starts_with("WARN")) {
            let Some(handler) = (0..self.handlers.len()).find(|it| line.contains(&name(*it)))
            else {
                continue;
            };
            if line.contains(&type_name(self.handlers[handler].spec.topic)) {
                // One poll may drop several dispatches of one type, not all with a loss.
                let debts = |id: &usize| &self.events[*id].debts;
                let is_due = |id: &usize| debts(id).contains_key(&handler);
                let has_lost =
                    |id: &usize| is_due(id) && debts(id).range(handler..).any(|it| it.1.is_open());
                match dropped.iter().position(has_lost).or(dropped.iter().position(is_due)) {
                    Some(at) => self.excuse_from(dropped.remove(at), handler),
                    None => self.faults.push(format!("unexpected warning: {line}")),
                }
            } else if let Some(count) = first_number(line).filter(|_| line.contains("mailbox")) {
                *self.dropped_from_mailbox.entry(handler).or_default() += count;
            }
        }
    }

    /// Every `shutdown_until` under way names the same calls, so the counts are not added up.
    pub fn read_unfinished(&mut self, unfinished: &Unfinished) {
        let text = unfinished.to_string();
        for handler in unfinished.handlers() {
            // Only the message has each handler's share, as in "`h1` (2 calls)".
            let after = text.split_once(&format!("`{handler}` (")).map(|(_, after)| after);
            let known = self.unfinished.entry(handler.into()).or_default();
            *known = after.and_then(first_number).unwrap_or(1).max(*known);
        }
    }

    /// What has begun, and neither ended nor been dropped.
    pub fn dispatches_under_way(&self) -> Vec<String> {
        let under_way = self.events.iter().enumerate().filter(|(_, event)| event.is_under_way);
        under_way.map(|(id, event)| format!("{:?} of event {id}", event.way)).collect()
    }

    /// Compares the losses with the reports, at a time when nothing more can happen.
    pub fn audit(&mut self) {
        for handler in 0..self.handlers.len() {
            let faults = self.audit_handler(handler);
            self.faults.extend(faults);
        }
        if self.open_tasks > self.unfinished.get(SPAWNER).copied().unwrap_or(0) {
            self.faults.push(format!("task lost: {} have not ended", self.open_tasks));
        }
    }

    fn audit_handler(&self, handler: usize) -> Vec<String> {
        let name = name(handler);
        let events = |test: &dyn Fn(&Debt) -> bool| -> Vec<usize> {
            let matches = |id: &usize| self.events[*id].debts.get(&handler).is_some_and(test);
            (0..self.events.len()).filter(matches).collect()
        };
        let missed = events(&|debt| debt.progress != Progress::Ended);
        let unexplained = events(&|debt| debt.progress != Progress::Ended && !debt.is_refused);
        let lost = events(&Debt::is_open);
        let cut_short = events(&|debt| debt.progress == Progress::Begun);
        let both = events(&|debt| debt.progress == Progress::Ended && debt.is_refused);

        let failures = self.heard.iter().filter(|failure| failure.handler() == name).count();
        let unfinished = self.unfinished.get(&name).copied().unwrap_or(0);
        let logged = self.dropped_from_mailbox.get(&handler).copied().unwrap_or(0);
        let reports = match self.handlers[handler].spec.mailbox {
            // The copies that a deadline drops are both logged and in `Unfinished`.
            Some(_) => failures + logged + unfinished.min(cut_short.len()),
            None => failures + unfinished,
        };

        let counts = format!("{failures} failures, {unfinished} unfinished, {logged} logged");
        let mut faults = Vec::new();
        if lost.len() > reports {
            faults.push(format!("lost: {name} missed events {lost:?}, with {counts}"));
        }
        // A waiting sender is told of a dropped copy that the log or `Unfinished` counts as well.
        if failures > unexplained.len() || unfinished.max(logged) > missed.len() {
            faults.push(format!("reported too often: {name} missed {missed:?}, with {counts}"));
        }
        if !both.is_empty() {
            faults.push(format!("handled and refused: {name}, events {both:?}"));
        }
        faults
    }
}
