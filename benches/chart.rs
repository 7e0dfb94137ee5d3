//! The chart of `docs/performance.md`: panels of bars, one below the other, on one scale.

use crate::case::Times;

const LABELS: usize = 250;
const ROW: usize = 24;
const LONGEST_BAR: f64 = 420.0;

/// Each panel has a title and its cases, of which the first is ours. `None` unless every case was
/// measured.
pub fn svg(times: &Times, panels: &[(&str, &[&'static str])]) -> Option<String> {
    let time = |name: &&'static str| times.get(&(*name, 10)).copied();
    let all = panels.iter().flat_map(|(_, cases)| *cases).map(time).collect::<Option<Vec<_>>>()?;
    let longest = all.iter().copied().fold(0.0, f64::max);
    let (mut parts, mut y) = (Vec::new(), 30);
    for (title, cases) in panels {
        y += ROW + 6;
        parts
            .push(format!(r#"<text x="{LABELS}" y="{}" font-weight="bold">{title}</text>"#, y - 8));
        for (index, name) in cases.iter().enumerate() {
            let (owner, fill) = if index == 0 { ("kevent: ", "#d9541e") } else { ("", "#9aa5b1") };
            let (value, name, line) = (time(name)?, name.replace('&', "&amp;"), y + 13);
            let length = value / longest * LONGEST_BAR;
            let (left, right) = (LABELS - 10, LABELS as f64 + length + 5.0);
            parts.extend([
                format!(r#"<text x="{left}" y="{line}" text-anchor="end">{owner}{name}</text>"#),
                format!(
                    r#"<rect x="{LABELS}" y="{y}" width="{length:.1}" height="17" fill="{fill}"/>"#
                ),
                format!(r#"<text x="{right:.1}" y="{line}">{value:.0}</text>"#),
            ]);
            y += ROW;
        }
    }
    let head = [
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="730" height="{}" font-family="sans-serif" font-size="13">"#, y + 6),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        r#"<text x="10" y="22" font-size="15" font-weight="bold">Nanoseconds for one event and ten listeners (shorter is faster)</text>"#.into(),
    ];
    Some([&head[..], &parts].concat().join("\n") + "\n</svg>\n")
}
