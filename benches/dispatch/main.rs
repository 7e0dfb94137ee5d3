//! Times kevent and its peers in one run, prints the ratios, and draws `target/tmp/dispatch.svg`.

#[path = "../case.rs"]
mod case;
mod chart;
mod ours;
mod peers;
mod report;

const SIZES: [usize; 3] = [1, 10, 100];

fn main() -> std::io::Result<()> {
    let mut cases = Vec::new();
    for handlers in SIZES {
        cases.extend(peers::cases(handlers));
        cases.extend(ours::cases(handlers));
        if handlers == 10 {
            cases.extend(ours::variants());
        }
    }
    cases.extend([10_000, 100_000].into_iter().flat_map(ours::churn));

    let times = case::measure(cases);
    report::print(&times);
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/dispatch.svg");
    chart::svg(&times).map_or(Ok(()), |svg| std::fs::write(path, svg))
}
