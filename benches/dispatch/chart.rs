//! The chart of `docs/performance.md`: one panel of bars for each number of handlers.

use std::collections::HashMap;

use crate::SIZES;
use crate::case::Id;
use crate::report::CONTESTANTS;

const PANEL: usize = 250;
const LABELS: usize = 130;
const ROW: usize = 24;
const TOP: usize = 62;
const LONGEST_BAR: f64 = 190.0;

/// `None` unless every case was measured.
pub fn svg(times: &HashMap<Id, f64>) -> Option<String> {
    let (width, height) = (LABELS + PANEL * SIZES.len(), TOP + ROW * CONTESTANTS.len() + 10);
    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="13">"#),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        r#"<text x="10" y="22" font-size="15" font-weight="bold">Nanoseconds for each event (shorter is faster; each panel has its own scale)</text>"#.into(),
    ];
    let is_ours = |name| matches!(name, "dispatch" | "Emitter");
    for (row, name) in CONTESTANTS.into_iter().enumerate() {
        let (x, y, owner) =
            (LABELS - 10, TOP + row * ROW + 13, if is_ours(name) { "kevent " } else { "" });
        parts.push(format!(r#"<text x="{x}" y="{y}" text-anchor="end">{owner}{name}</text>"#));
    }
    for (panel, size) in SIZES.into_iter().enumerate() {
        let values = CONTESTANTS.iter().map(|name| times.get(&(*name, size)).copied());
        let values = values.collect::<Option<Vec<_>>>()?;
        let (x, longest) = (LABELS + panel * PANEL, values.iter().copied().fold(0.0, f64::max));
        let plural = if size == 1 { "" } else { "s" };
        parts.push(format!(
            r#"<text x="{x}" y="{}" font-weight="bold">{size} handler{plural}</text>"#,
            TOP - 10
        ));
        for (row, (name, value)) in CONTESTANTS.into_iter().zip(values).enumerate() {
            let (y, length) = (TOP + row * ROW, value / longest * LONGEST_BAR);
            let fill = if is_ours(name) { "#d9541e" } else { "#9aa5b1" };
            parts.push(format!(
                r#"<rect x="{x}" y="{y}" width="{length:.1}" height="17" fill="{fill}"/>"#
            ));
            parts.push(format!(
                r#"<text x="{:.1}" y="{}">{value:.1}</text>"#,
                x as f64 + length + 5.0,
                y + 13
            ));
        }
    }
    Some(parts.join("\n") + "\n</svg>\n")
}
