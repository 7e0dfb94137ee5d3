//! Matches what was lost with what was reported. A caller's result belongs to one event, and the
//! ledger has ticked it off already. The other reports name only a handler, so they are counted.

use kevent_manager::Unfinished;

use super::ledger::{Debt, Event, Ledger, Progress, SPAWNER, name};
use super::note::type_name;
use super::script::Way;

fn first_number(text: &str) -> Option<usize> {
    text.split([' ', '(']).find_map(|word| word.parse().ok())
}

impl Ledger {
    /// Takes in the warnings of one poll, or of one drop.
    pub fn read_log(&mut self, lines: &[String]) {
        let mut dropped = std::mem::take(&mut self.dropped);
        for handler in 0..self.handlers.len() {
            let is_about =
                |line: &&String| line.starts_with("WARN") && line.contains(&name(handler));
            for line in lines.iter().filter(is_about) {
                if line.contains(&type_name(self.handlers[handler].spec.topic)) {
                    match self.cut_off_at(handler, &dropped) {
                        Some(at) => self.excuse_from(dropped.remove(at), handler),
                        None => self.faults.push(format!("unexpected warning: {line}")),
                    }
                } else if let Some(count) =
                    first_number(line).filter(|_| line.contains("are dropped"))
                {
                    *self.dropped_from_queue.entry(handler).or_default() += count;
                }
            }
        }
    }

    /// Which of the `dropped` dispatches a warning about `handler` means. One poll may drop several
    /// of one type, so it is taken to mean the one that has lost the earliest handler.
    fn cut_off_at(&self, handler: usize, dropped: &[usize]) -> Option<usize> {
        let first_loss = |event: &Event| {
            let goes_on = |handler: usize, debt: &Debt| match debt.progress {
                Progress::Begun => event.way == Way::Send,
                _ => self.handlers[handler].spec.has_queue(),
            };
            let mut debts = event.debts.range(handler..);
            let loss = debts.find(|(handler, debt)| debt.is_open() && !goes_on(**handler, debt));
            loss.map_or(usize::MAX, |(handler, _)| *handler)
        };
        let events = dropped.iter().map(|id| &self.events[*id]).enumerate();
        let due = events.filter(|(_, event)| event.debts.contains_key(&handler));
        due.min_by_key(|(_, event)| first_loss(event)).map(|(at, _)| at)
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
        let logged = self.dropped_from_queue.get(&handler).copied().unwrap_or(0);
        let reports = match self.handlers[handler].spec.mailbox {
            // The copies that a deadline drops are both logged and in `Unfinished`.
            Some(_) => failures + logged + unfinished.min(cut_short.len()),
            None => failures + logged + unfinished,
        };

        let counts = format!("{failures} failures, {unfinished} unfinished, {logged} logged");
        let mut faults = Vec::new();
        if lost.len() > reports {
            faults.push(format!("lost: {name} missed events {lost:?}, with {counts}"));
        }
        // A waiting sender is told of a dropped copy that the log or `Unfinished` counts as well.
        let cancelled = if self.may_close_amid_dispatches { 0 } else { unfinished };
        if failures > unexplained.len() || cancelled.max(logged) > missed.len() {
            faults.push(format!("reported too often: {name} missed {missed:?}, with {counts}"));
        }
        if !both.is_empty() {
            faults.push(format!("handled and refused: {name}, events {both:?}"));
        }
        faults
    }
}
